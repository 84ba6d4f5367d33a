import json
import os
import re

import pytest

from litellm_ollama_ext.cli.common import caller
from litellm_ollama_ext.testing import Fault, Model, Reply
from tests.support import ALL, fenced

FULL = ("--full", "--runs", "1")


def capable(body):
    """A model that does all that is asked of it, in the mode that it is asked in."""
    last = body["messages"][-1]["content"]
    cities = re.findall("Paris|Tokyo|Lisbon|Cairo|Oslo|Lima", last)
    if "format" in body:
        return Reply('{"city": "Paris", "celsius": 37}', calls=[])
    if degrees := re.search(r'"celsius": (\d+)', last):
        return Reply(f"It is {degrees[1]} degrees.", calls=[])
    if "times" in last:
        return Reply("444", thinking="Twelve of them.")
    if not re.search("weather|temperature", last):
        return Reply("Certainly.", calls=[])
    calls = [("get_weather", {"city": city}) for city in cities]
    if "tools" in body:
        return Reply("", calls=calls)
    return Reply("\n".join(fenced(*call) for call in calls), calls=[])


def except_for(pattern, reply, mode=None):
    def respond(body):
        is_in_mode = mode in (None, "native" if "tools" in body else "text")
        is_asked = re.search(pattern, body["messages"][-1]["content"])
        return reply if is_in_mode and is_asked else capable(body)

    return respond


def statuses(report, mode):
    return {c["check"]: c["status"] for c in report["full"]["checks"] if c["mode"] == mode}


@pytest.fixture(autouse=True)
def capable_host(host):
    host.respond = capable


def test_a_basic_run(run, host, results_file):
    finished = run("validate", "corvid-ollama/plain")
    assert (finished.status, finished.err, len(host.chats)) == (0, "", 2)
    assert re.search(r"stream +passed 1/1, \d+\.\d\d s", finished.out)
    (digest,) = json.loads(results_file.read_text())["models"]
    assert digest == Model("plain").digest


@pytest.mark.parametrize(("model", "mode"), [("thinker", "native"), ("qwen3:8b", "text")])
def test_when_both_modes_work_the_usual_one_is_advised(run, model, mode):
    finished = run("validate", model, "--full")
    assert finished.status == 0
    assert re.search(r"parallel calls +passed 3/3, \S+ s +passed 3/3", finished.out)
    assert re.search(r"all runs +18/18, \S+ s +18/18", finished.out)
    assert f'tool_mode="{mode}"' in finished.out


def test_missing_capabilities_do_not_fail_a_model_that_works_in_text(run, host):
    report = run("validate", "plain", *FULL, "--json").json
    assert (report["passed"], report["tool_mode"]) == (True, "text")
    assert set(statuses(report, "native").values()) == {"unsupported"}
    assert statuses(report, "text")["reasoning"] == "skipped"
    assert not any("tools" in body for body in host.chats)


def test_a_native_failure_is_not_hidden_by_a_retry_in_text(run, host):
    host.respond = except_for("temperature in", Fault.status(500, "EOF"), "native")
    report = run("validate", "llama", *FULL, "--json").json
    assert statuses(report, "native")["tool call"] == "failed"
    assert (report["passed"], report["tool_mode"]) == (True, "text")


@pytest.mark.parametrize(
    ("check", "asked", "reply"),
    [
        ("tool call", "temperature in", "It is warm."),
        ("tool call", "temperature in", fenced("get_weather", {"city": "Rome"})),
        ("tool call", "temperature in", fenced("get_weather", {})),
        ("parallel calls", "both", fenced("get_weather", {"city": "Paris and Tokyo"})),
        ("use of a result", "tool_output>>$", "It is 20 degrees."),
        ("use of a result", "tool_output>>$", "37. " + fenced("get_weather", {"city": "Paris"})),
        ("no needless call", "country", fenced("get_weather", {"city": "Paris"})),
        ("structured output", "as JSON", "Paris, 37"),
        ("structured output", "as JSON", '{"city": "Paris"}'),
        ("reasoning", "times", "444"),
        ("reasoning", "times", Reply("", thinking="Let me see", done_reason="length")),
    ],
)
def test_each_check_can_fail_alone(run, start, check, asked, reply):
    server = start([Model("m", capabilities=("completion", "thinking"))])
    server.respond = except_for(asked, reply)
    finished = run("validate", "m", *FULL, "--json", "--host", server.url)
    failed = [
        name for name, status in statuses(finished.json, "text").items() if status != "passed"
    ]
    assert (failed, finished.status) == ([check], 1)
    assert finished.json["tool_mode"] == (None if check == "tool call" else "text")


def test_a_check_passes_when_most_runs_do_and_says_what_went_wrong(run, host):
    host.respond = except_for("temperature in Oslo", "Cold.")
    finished = run("validate", "plain", "--full")
    assert re.search(r"tool call +unsupported +passed 2/3", finished.out)
    assert "tool call, text mode: It made no call instead of 1." in finished.out
    assert finished.status == 0


def test_a_model_that_does_not_answer_fails_without_further_checks(run, host):
    host.script(Reply(" ", calls=[]), Reply("One", then=Fault.cut()))
    finished = run("validate", "plain", "--full", "--json")
    assert [check["status"] for check in finished.json["basic"]["checks"]] == ["failed", "failed"]
    assert (finished.status, finished.json["full"], finished.err) == (1, None, "")


def test_an_embedding_model_is_checked_by_embedding(run, host):
    report = run("validate", "embedder", "--full", "--json").json
    assert [check["check"] for check in report["basic"]["checks"]] == ["embedding"]
    assert report["passed"]


def test_what_is_not_the_models_fault_is_an_error_and_is_not_kept(run, host, nowhere, results_file):
    assert "ollama pull missing" in run("validate", "missing").error
    assert "ollama serve" in run("validate", "plain", "--host", nowhere).error
    host.script("Hello.", Fault.status(401, "unauthorized"))
    assert "litellm" not in run("validate", "plain").error.lower()
    assert not results_file.exists()


def test_a_cloud_model_without_a_digest_is_checked_but_not_kept(run, host):
    host.cloud = True
    os.environ["CORVID_OLLAMA_LOCAL_HOST"] = host.url
    finished = run("validate", "big:cloud", "--json")
    assert (finished.json["passed"], finished.json["saved"]) == (True, False)
    assert "digest" in finished.err


def test_a_basic_run_keeps_the_tool_mode_and_a_new_digest_voids_it(run, host):
    run("validate", "plain", *FULL)
    run("validate", "plain")
    assert "tool_mode: text" in run("config", "--only-validated").out
    host.add_model(Model("plain", capabilities=ALL))
    assert "tool_mode" not in run("config").out
    assert "validate" in run("config", "--only-validated").error


@pytest.mark.parametrize("content", ["{broken", '{"format_version": 2, "models": []}'])
def test_results_are_printed_though_they_cannot_be_kept(run, results_file, content):
    results_file.write_text(content)
    finished = run("validate", "plain")
    assert (finished.status, results_file.read_text()) == (0, content)
    assert "plain passed." in finished.out
    assert f"not kept. {results_file}" in finished.err


def test_litellm_is_loaded_in_the_mode_that_reads_no_env_file(run, host, monkeypatch):
    modes, load = [], caller.load_litellm
    monkeypatch.delenv("LITELLM_MODE", raising=False)
    monkeypatch.setattr(
        caller, "load_litellm", lambda: modes.append(os.environ.get("LITELLM_MODE")) or load()
    )
    run("validate", "plain")
    assert modes == ["PRODUCTION"]
