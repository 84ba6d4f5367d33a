import contextlib
import os
import signal
import socket
import sys

import httpx
import pytest

from litellm_ollama_ext.journal import store
from litellm_ollama_ext.testing import Fault
from tests.proxy.running import MASTER_KEY, forked
from tests.support import PARIS, WEATHER, fenced, wait_until


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize("key", ["", " "])
@pytest.mark.parametrize("address", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.invalid"])
def test_serve_needs_a_key_beyond_loopback(run, address, key):
    """No Ollama answers here, so nothing would be bound even if the guard failed."""
    os.environ["LITELLM_MASTER_KEY"] = key
    assert "Set LITELLM_MASTER_KEY" in run("serve", "--bind", address).error


def test_with_a_key_serve_gets_past_that_guard(run):
    os.environ["LITELLM_MASTER_KEY"] = "sk-long-secret"
    assert "Cannot reach Ollama" in run("serve", "--bind", "0.0.0.0").error


def test_serve_refuses_a_port_in_use(run, host):
    assert "Change --port" in run("serve", "--port", host.port).error
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Change --port" in run("serve", "--port", taken.getsockname()[1]).error


@pytest.mark.parametrize("spelling", ["localhost:{}", "http://127.0.0.1:{}/", "0.0.0.0:{}"])
def test_serve_refuses_to_be_its_own_host(run, port, spelling):
    os.environ["OLLAMA_HOST"] = spelling.format(port)
    assert "this proxy itself" in run("serve", "--port", port).error


def test_serve_says_what_to_install(run, host, port, monkeypatch):
    monkeypatch.setitem(sys.modules, "litellm.proxy.proxy_server", None)
    assert "'.[proxy]'" in run("serve", "--port", port).error


def test_serve_runs_the_real_proxy_on_the_generated_config(stack, server, start, port, tmp_path):
    hosted = start([])  # It has no /v1 routes, so every call to it fails.
    (temporary := tmp_path / "tmp").mkdir()
    variables = {"TMPDIR": str(temporary), "OPENAI_API_KEY": "sk-unused"}
    variables |= dict.fromkeys(("OPENAI_BASE_URL", "OPENAI_API_BASE"), hosted.url)
    variables |= {name: value for name, value in os.environ.items() if "OLLAMA_" in name}
    variables["CORVID_OLLAMA_JOURNAL"] = str(journal := tmp_path / "journal.db")
    variables["OLLAMA_ORIGINS"] = "https://chat.example"
    arguments = ["serve", "--host", server.url, "--port", port]
    arguments += ["--fallback-for", "openai/gpt-5", "--fallback-for", "plain"]
    log = tmp_path / "log"
    process = stack.enter_context(forked("litellm_ollama_ext.cli:main", arguments, log, variables))
    wait_until(lambda: "running on" in log.read_text() or not process.is_alive(), 100)

    def post(path, **body):
        url = f"http://127.0.0.1:{port}/v1/{path}"
        answer = httpx.post(url, json=body, timeout=60, trust_env=False)
        assert answer.status_code == 200, answer.text
        return answer.json()

    assert f"running on http://127.0.0.1:{port}" in log.read_text()
    server.script(fenced(*PARIS), "From the fallback.")
    messages = [{"role": "user", "content": "Hi"}]
    reply = post("chat/completions", model="plain", messages=messages, tools=[WEATHER])
    assert reply["choices"][0]["message"]["tool_calls"][0]["function"]["name"] == "get_weather"
    reply = post("chat/completions", model="openai/gpt-5", messages=messages)
    assert reply["choices"][0]["message"]["content"] == "From the fallback."
    assert hosted.requests
    server.script(Fault.status(404, "not found"), "In place of the short name.")
    reply = post("chat/completions", model="plain", messages=messages)
    assert reply["choices"][0]["message"]["content"] == "In place of the short name."
    assert len(post("embeddings", model="embedder", input="Hi")["data"][0]["embedding"]) == 8

    def models(**headers):
        url = f"http://127.0.0.1:{port}/v1/models"
        return httpx.get(url, headers=headers, timeout=60, trust_env=False)

    for foreign in ({"origin": "https://evil.example"}, {"host": f"evil.example:{port}"}):
        assert (models(**foreign).status_code, "OLLAMA_ORIGINS" in models(**foreign).text) == (
            403,
            True,
        )
    for origin in ("http://localhost:3000", "https://chat.example"):
        assert models(origin=origin).headers["access-control-allow-origin"] in ("*", origin)
    assert models(host="chat.example").is_success

    for route, part in (("status", server.url), ("metrics", "corvid_ollama_requests_total")):
        url = f"http://127.0.0.1:{port}/corvid-ollama/{route}"
        assert part in httpx.get(url, timeout=60, trust_env=False).text

    assert list(temporary.glob("corvid-ollama-*"))
    process.terminate()
    process.join()
    assert process.exitcode == 128 + signal.SIGTERM
    assert not list(temporary.iterdir())
    outcomes = [entry.outcome for _, entry in store.latest(journal, 9)]
    assert outcomes == ["tool_calls", "stop", "error", "stop", "embedded"]


def test_with_a_key_serve_takes_any_origin_and_host(stack, server, port, tmp_path):
    variables = {name: value for name, value in os.environ.items() if "OLLAMA_" in name}
    variables |= {"LITELLM_MASTER_KEY": MASTER_KEY, "CORVID_OLLAMA_JOURNAL": "off"}
    variables["DEBUG"] = "app:*"  # Meant for Node, and no reason not to start.
    arguments, log = ["serve", "--host", server.url, "--port", port], tmp_path / "log"
    process = stack.enter_context(forked("litellm_ollama_ext.cli:main", arguments, log, variables))
    wait_until(lambda: "running on" in log.read_text() or not process.is_alive(), 100)
    headers = {"origin": "https://team.example", "host": "llm.example"}
    headers["authorization"] = f"Bearer {MASTER_KEY}"
    url = f"http://127.0.0.1:{port}/v1/models"
    assert httpx.get(url, headers=headers, timeout=60, trust_env=False).is_success
