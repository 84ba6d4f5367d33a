import asyncio
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from litellm_ollama_ext.addresses import parse_address
from litellm_ollama_ext.fleet.destinations import NO_ACCESS, SENDER_HEADER
from litellm_ollama_ext.ollama.connection.endpoint import Endpoint
from litellm_ollama_ext.ollama.names import parse_model_name
from litellm_ollama_ext.ollama_api.asgi import Client
from litellm_ollama_ext.ollama_api.forwarding import forward, host_for
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.testing import Fault, Reply

from ..support import user, wait_until


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("/api/generate", {"prompt": "Hi", "context": [1, 2]}),
        ("/api/generate", {"prompt": "Hi", "template": "{{ .Prompt }}"}),
        ("/api/chat", {"messages": [{"role": "narrator", "content": "Hi"}]}),
        ("/api/chat", {"messages": [user("Hi")], "tools": [{"function": {"name": ""}}]}),
        ("/api/chat", {"messages": [None, user("Hi")]}),
        ("/api/chat", {"messages": [user("Hi")], "tools": [None]}),
        ("/api/generate", {"prompt": "Hi", "images": [None]}),
    ],
)
def test_what_cannot_be_translated_reaches_ollama_unchanged(http, host, path, fields):
    body = {"model": "llama", **fields}
    answer = http.post(path, json=body, headers={"authorization": "Bearer the-proxys"})
    assert "Hello" in answer.text and answer.headers["content-type"] == "application/x-ndjson"
    (sent,) = (request for request in host.requests if request.path == path)
    assert sent.body == body and "authorization" not in sent.headers


def test_an_empty_context_is_no_obstacle(http, host):
    http.post("/api/generate", json={"model": "llama", "prompt": "Hi", "context": []})
    assert "num_ctx" in host.generates[0]["options"]


def test_ollamas_refusal_comes_back_as_it_is(http):
    answer = http.request("DELETE", "/api/delete", json={"model": "nope"})
    assert (answer.status_code, answer.json()) == (404, {"error": "model 'nope' not found"})


def test_a_redirect_is_an_error_that_says_what_to_do(http, host):
    host.script(Fault.raw(b"", 307))
    answer = http.post("/api/generate", json={"model": "llama", "prompt": "Hi", "context": [1]})
    assert answer.is_server_error and "final address" in answer.json()["error"]


def test_among_several_hosts_one_that_has_the_model_is_chosen(start, use):
    servers = [start(["other"]), start(["plain"])]
    core = core_of(use(hosts=[server.url for server in servers]))
    chosen = asyncio.run(host_for(core, parse_model_name("plain"), NO_ACCESS))
    assert chosen.address.url == servers[1].url


def test_lines_flow_at_once_and_a_client_that_leaves_stops_ollama(http, host):
    host.script(Reply("Once upon ", hold=threading.Event()))
    body = {"model": "llama", "prompt": "Hi", "context": [1]}
    with http.stream("POST", "/api/generate", json=body) as answer:
        lines = answer.iter_lines()
        assert "Once" in next(lines)
        assert host.active
        lines.close()
    wait_until(lambda: not host.active)


@pytest.mark.parametrize("path", ["/api/pull", "/api/chat", "/api/show"])
def test_a_foreign_web_page_is_kept_out(http, host, path):
    body = {"model": "plain", "messages": [user("Hi")]}
    assert http.post(path, json=body, headers={"origin": "https://evil.example"}).status_code == 403
    assert not [request for request in host.requests if request.path in ("/api/pull", "/api/chat")]


def test_a_local_web_page_can_read_the_answers(http):
    origin = {"origin": "http://localhost:3000"}
    preflight = http.options(
        "/api/chat", headers=origin | {"access-control-request-method": "POST"}
    )
    reply = http.post(
        "/api/chat", json={"model": "plain", "messages": [user("Hi")]}, headers=origin
    )
    for answer in (preflight, reply, http.get("/api/tags", headers=origin)):
        assert answer.is_success and answer.headers["access-control-allow-origin"]


class Blobs(BaseHTTPRequestHandler):
    """As Ollama does, it leaves the upload of a blob that it has unread."""

    def do_HEAD(self):
        self.answer(200 if self.path in self.server.blobs else 404)

    def do_POST(self):
        if self.path in self.server.blobs:
            return self.answer(200)
        self.server.blobs[self.path] = self.rfile.read(int(self.headers["content-length"]))
        return self.answer(201)

    def answer(self, status):
        self.send_response_only(status)
        self.send_header("content-length", "0")
        self.end_headers()


def test_a_blob_is_uploaded_whole_and_only_once():
    blob, path = bytes(2**24), "/api/blobs/sha256:1"

    async def app(scope, receive, send):
        address = parse_address(f"127.0.0.1:{ollama.server_port}")
        await forward(Client(app, scope, receive, send), Endpoint(address, {}))

    async def upload():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as http:
            return (await http.post(f"http://proxy.invalid{path}", content=blob)).status_code

    with HTTPServer(("127.0.0.1", 0), Blobs) as ollama:
        ollama.blobs = {}
        threading.Thread(target=ollama.serve_forever, args=(0.02,), daemon=True).start()
        statuses = [asyncio.run(upload()) for _ in range(2)]
        ollama.shutdown()
    assert (statuses, ollama.blobs == {path: blob}) == ([201, 200], True)


def test_another_proxy_in_front_is_not_taken_for_a_loop(http):
    assert http.get("/api/tags", headers={SENDER_HEADER: "another"}).is_success
