"""`models`, `ps`, `pull` and `rm`."""

import os
import re

import pytest

from litellm_ollama_ext.testing import Fault, Model


def rows(text):
    return [re.split(r" {2,}", line) for line in text.splitlines()]


def test_piped_models_are_plain_and_whole(run, start):
    name = f"hf.co/someone/{'long' * 18}:Q4_K_M"
    server = start([Model(name, capabilities=("completion", "tools"))])
    os.environ |= {"COLUMNS": "30", "FORCE_COLOR": "1"}
    assert rows(run("models", "--host", server.url).out) == [
        ["NAME", "SIZE", "FAMILY", "CONTEXT", "CAPABILITIES", "LOADED"],
        [name, "2.0 GB", "llama", "32768", "completion, tools", "no"],
    ]


def test_models_of_several_hosts_are_merged_and_a_silent_host_is_named(run, start, nowhere):
    one, two, locked = start(["both"]), start(["both"]), start(["hidden"], api_key="secret")
    two.load("both")
    hosts = ",".join([one.url, two.url, nowhere, locked.url])
    finished = run("models", "--json", "--host", hosts)
    (model,) = finished.json
    assert (model["hosts"], model["loaded"], finished.status) == ([one.url, two.url], True, 0)
    down, refusing = finished.err.splitlines()
    assert nowhere in down
    assert locked.url in refusing
    assert f"{one.url}, {two.url}" in run("models", "--host", hosts).out


def test_a_local_ollama_does_not_hide_that_the_host_is_down(run, start, nowhere):
    os.environ["CORVID_OLLAMA_LOCAL_HOST"] = start(["local"]).url
    assert nowhere in run("models").error


def test_empty_lists(run, start):
    os.environ["OLLAMA_HOST"] = start([]).url
    assert "corvid-ollama pull" in run("models").out
    assert run("ps").out == "No model is loaded.\n"
    assert run("ps", "--json").json == run("models", "--json").json == []


@pytest.mark.parametrize(
    ("vram", "shown"), [(0, "CPU"), (1000, "GPU"), (999, "99% GPU, 1% CPU"), (1, "1% GPU, 99% CPU")]
)
def test_ps(run, start, vram, shown):
    server = start([Model("m", size=1000, size_vram=vram)])
    server.load("m", 2048)
    row = rows(run("ps", "--host", server.url).out)[1]
    assert row == ["m:latest", "1.0 kB", shown, "2048", "in 5 min", server.url]
    assert run("ps", "--json", "--host", server.url).json[0]["size_vram"] == vram


def test_a_piped_pull_prints_a_line_for_each_tenth(run, host):
    layer = {"status": "pulling abc", "digest": "sha256:abc", "total": 1000}
    steps = [layer | {"completed": done} for done in range(0, 1001, 10)]
    host.script_pull([{"status": "pulling manifest"}, *steps, {"status": "success"}])
    lines = run("pull", "corvid-ollama/new").out.splitlines()
    assert lines[:2] == ["pulling manifest", "pulling abc: 0% of 1.0 kB"]
    assert (len(lines), lines[-1]) == (13, "Pulled new.")


def test_a_pull_on_a_terminal_has_a_bar(run, host):
    host.registry = {"new": Model("new")}
    finished = run("pull", "new", terminal=True)
    assert "━" in finished.out
    assert finished.status == 0
    assert "new:latest" in run("models").out


def test_a_pull_that_just_ends_has_failed(run, host):
    host.script_pull([{"status": "pulling manifest"}, Fault.cut()])
    assert "Pull again" in run("pull", "new").error


def test_rm_goes_on_after_a_failure(run, host):
    finished = run("rm", "missing", "corvid-ollama/plain")
    assert "Could not delete missing" in finished.error
    assert finished.out == "Deleted plain.\n"
    assert "plain" not in run("models").out


def test_rm_deletes_nothing_if_a_name_is_malformed(run, host):
    assert run("rm", "plain", "a b").error
    assert "plain" in run("models").out
