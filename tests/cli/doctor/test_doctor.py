import os
import sys
from importlib import machinery, metadata
from types import SimpleNamespace

import pytest

from litellm_ollama_ext.testing import Model


def examine(run, *arguments):
    finished = run("doctor", "--json", *arguments)
    found = finished.json["findings"]
    assert finished.status == (0 if finished.json["ok"] else 1)
    assert finished.json["ok"] == all(finding["level"] != "problem" for finding in found)
    assert all(finding["fix"] for finding in found if finding["level"] != "ok")
    return found


def only(found, text):
    (finding,) = [finding for finding in found if text in finding["text"]]
    return finding


def test_a_sound_host_passes_and_no_model_is_loaded_to_find_out(run, host):
    found = examine(run)
    assert only(found, "Ollama 0.33.0-rc2")["subject"] == host.url
    assert only(found, "No model is loaded")["level"] == "note"
    assert {finding["level"] for finding in found} == {"ok", "note"}
    assert not host.loads


def test_where_models_run_and_the_budget(run, start):
    vram = {"cpu": 0, "gpu": 8 * 10**9, "split": 6 * 10**9}
    server = start([Model(name, size=8 * 10**9, size_vram=size) for name, size in vram.items()])
    for name in vram:
        server.load(name)
    found = examine(run, "--host", server.url)
    assert only(found, "cpu:latest runs on the CPU")["level"] == "note"
    assert only(found, "gpu:latest runs wholly on the GPU")["level"] == "ok"
    assert only(found, "split:latest is partly off the GPU (75% GPU")["level"] == "warning"
    assert only(found, "The budget is 5")
    os.environ["OLLAMA_MAX_PARALLEL"] = "2"
    assert only(examine(run, "--host", server.url), "The budget is 2")


def test_each_host_gets_its_own_findings(run, start, nowhere):
    old, locked = start([], version="0.9.0"), start(api_key="right")
    hosts = f"{old.url},{nowhere},{locked.url.replace('//', '//me:hunter2@')}"
    found = examine(run, "--host", hosts)
    assert only(found, "0.9.0 is old")["fix"] == "Upgrade Ollama."
    assert "pull" in only(found, "No model is installed")["fix"]
    assert "ollama serve" in only(found, f"Cannot reach Ollama at {nowhere}")["fix"]
    assert only(found, f"{locked.url} answered")["level"] == "problem"
    printed = run("doctor", "--host", hosts).out
    assert "Fix: Upgrade Ollama." in printed
    assert "hunter2" not in printed


def test_all_bad_settings_are_told_and_the_hosts_are_still_checked(run, host):
    os.environ |= {
        "OLLAMA_NUM_CTX": "big",
        "CORVID_OLLAMA_RETRIES": "-1",
        "OLLAMA_REQUEST_TIMEOUT": "600",
        "CORVID_OLLAMA_RETRYS": "1",
        "OLLAMA_HOSTS": host.url,
    }
    found = examine(run)
    assert only(found, "OLLAMA_NUM_CTX='big'")["fix"] == "Use a whole number of at least 1."
    assert only(found, "CORVID_OLLAMA_RETRIES='-1'")["level"] == "problem"
    assert "milliseconds" in only(found, "after 0.6 s")["fix"]
    assert "CORVID_OLLAMA_RETRIES" in only(found, "CORVID_OLLAMA_RETRYS")["fix"]
    assert "CORVID_OLLAMA_HOSTS" in only(found, "OLLAMA_HOSTS is not read")["fix"]
    assert only(found, "0.33.0-rc2")


@pytest.mark.parametrize("name", ["OLLAMA_MAX_PARALLEL", "CORVID_OLLAMA_REDIS_URL"])
def test_so_is_a_bad_setting_that_has_no_default(run, host, name):
    os.environ[name] = "many"
    found = examine(run)
    assert [finding for finding in found if finding["level"] == "problem"] == [only(found, "many")]
    assert only(found, "0.33.0-rc2")


def test_with_a_bad_address_no_other_is_tried(run, host):
    os.environ["CORVID_OLLAMA_HOSTS"] = "ftp://box"
    assert only(examine(run), "CORVID_OLLAMA_HOSTS")["level"] == "problem"
    assert not host.requests


def test_the_cloud_key_is_reported_but_not_shown(run, host):
    assert only(examine(run), "OLLAMA_API_KEY is not set")["level"] == "note"
    os.environ |= {"OLLAMA_API_KEY": "hunter2", "CORVID_OLLAMA_LOCAL_HOST": host.url}
    assert "OLLAMA_NO_CLOUD" in only(examine(run), "OLLAMA_API_KEY is set")["fix"]
    host.cloud = True
    assert only(examine(run), f"go through {host.url}")
    assert "hunter2" not in run("doctor").out


def test_the_cloud_as_a_host_needs_a_key(run, host):
    os.environ["CORVID_OLLAMA_CLOUD_URL"] = host.url
    assert only(examine(run), "there is no key")["level"] == "problem"


def test_what_an_older_litellm_lacks_is_a_note(run, host, monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda _: "1.105.3")
    found = [finding for finding in examine(run) if finding["subject"] == "LiteLLM"]
    assert "1.105.3" in found[0]["text"]
    assert only(found, "close()")["level"] == "note"
    monkeypatch.setattr(metadata, "version", lambda _: "9.0.0")
    assert [f["level"] for f in examine(run) if f["subject"] == "LiteLLM"] == ["ok"]


@pytest.mark.parametrize("fixed", ["", "2"])
def test_a_word_of_ours_comes_with_what_follows_from_it(run, host, fixed):
    os.environ["OLLAMA_MAX_PARALLEL"] = fixed
    found = examine(run)
    assert "waits" in only(found, "budget")["text"]
    assert "1 below 8B parameters" in only(found, "budget")["text"]
    assert not [finding for finding in found if "slot" in finding["text"]]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder with LiteLLM installed below it. The command is run in another."""
    package = tmp_path / "project/.venv/site-packages/litellm"
    package.mkdir(parents=True)
    spec = machinery.ModuleSpec("litellm", None, origin=str(package / "__init__.py"))
    monkeypatch.setitem(sys.modules, "litellm", SimpleNamespace(__spec__=spec))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    os.environ.pop("LITELLM_MODE", None)
    return tmp_path / "project"


def about_env_files(run):
    return [finding for finding in examine(run) if ".env" in finding["text"]]


@pytest.mark.parametrize("start_of_file", ["", "\ufeff", "# Ours\r\n"])
def test_a_file_that_only_the_proxy_reads(run, host, project, monkeypatch, start_of_file):
    text = "export OLLAMA_API_KEY = 'hunter2'\r\nLITELLM_MASTER_KEY=hunter2\nEDITOR=vi\n"
    (project / ".env").write_text(start_of_file + text)
    for folder in (".", project):
        monkeypatch.chdir(folder)
        (finding,) = about_env_files(run)
        assert finding["level"] == "warning"
        assert f"{project}/.env sets LITELLM_MASTER_KEY, OLLAMA_API_KEY." in finding["text"]
        assert "The proxy reads" in finding["text"]
        assert "hunter2" not in str(finding)


@pytest.mark.parametrize("switch", [{}, {"LITELLM_MODE": "PRODUCTION"}])
def test_a_file_here_that_the_proxy_does_not_read_either(run, host, project, monkeypatch, switch):
    os.environ |= switch
    monkeypatch.chdir(project if switch else ".")
    with open(".env", "w") as file:
        file.write("OLLAMA_NUM_CTX=8192")
    (finding,) = about_env_files(run)
    assert "Neither the commands nor the proxy" in finding["text"]


def test_a_file_that_changes_nothing_for_us_is_left_alone(run, host, project):
    os.mkdir(".env")  # A virtual environment.
    text = b"EDITOR=\xff\n# OLLAMA_NUM_CTX=1\nOLLAMA_API_KEY=\nOLLAMA_HOST=exported-too\n"
    (project / ".env").write_bytes(text)
    (project.parent / ".env").write_text("OLLAMA_NUM_CTX=1")  # The nearer file hides it.
    assert not about_env_files(run)
