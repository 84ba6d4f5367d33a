import os
import re

from litellm_ollama_ext.testing import Model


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
