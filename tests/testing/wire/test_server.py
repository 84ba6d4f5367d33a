"""Connections, faults and the life of the server."""

import http.client
import json
import socket
import subprocess
import sys
import threading
from contextlib import closing

import httpx
import pytest

from litellm_ollama_ext.testing import Fault, Reply, StandIn

from ..helpers import body, chat, content, lines, open_chat, wait_until


def send_chat(ollama, **fields):
    """Send a request over a bare socket, and read nothing."""
    sock = socket.create_connection(("127.0.0.1", ollama.port))
    payload = json.dumps(body(**fields)).encode()
    sock.sendall(
        b"POST /api/chat HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(payload), payload)
    )
    return sock


def assert_silent(sock):
    sock.setblocking(False)
    with pytest.raises(BlockingIOError):
        sock.recv(1)
    sock.setblocking(True)


def test_it_imports_only_itself_and_the_standard_library():
    program = (
        "import sys, litellm_ollama_ext; before = set(sys.modules);"
        "import litellm_ollama_ext.testing; print(*set(sys.modules) - before)"
    )
    imported = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    foreign = [name for name in imported if name.split(".")[0] not in sys.stdlib_module_names]
    assert foreign
    assert all(name.startswith("litellm_ollama_ext.testing") for name in foreign)


def test_requests_are_recorded_and_share_a_kept_connection(ollama):
    with closing(http.client.HTTPConnection("127.0.0.1", ollama.port)) as connection:
        for payload in (json.dumps(body()), iter([b'{"model":', b'"nope"}']), "hello"):
            connection.request("POST", "/api/chat", payload, {"X-Trace": "1"})
            connection.getresponse().read()
        assert ollama.open_connections == 1
    assert ollama.chats == [body(), {"model": "nope"}, "hello"]
    seen = {(r.method, r.path, r.headers["x-trace"], r.connection) for r in ollama.requests}
    assert seen == {("POST", "/api/chat", "1", 1)}
    wait_until(lambda: ollama.open_connections == 0)


def test_recording_can_be_turned_off(client):
    with StandIn(["plain"], record=False) as ollama:
        assert chat(client, ollama).is_success
        assert ollama.requests == []


def test_json_is_written_as_go_writes_it(client, ollama):
    ollama.script(Reply(["é😀<\u2028"]))
    assert "é😀\\u003c\\u2028".encode() in chat(client, ollama).content


def test_a_key_and_a_prefix_are_required_when_set(client):
    with StandIn(api_key="secret", path_prefix="/ollama/") as ollama:
        key = {"Authorization": "Bearer secret"}
        assert client.get(f"{ollama.url}/api/tags", headers=key).json() == {"models": []}
        assert client.get(f"{ollama.url}/api/tags").status_code == 401
        without_prefix = ollama.url.removesuffix("/ollama")
        assert client.get(f"{without_prefix}/api/tags", headers=key).status_code == 404


@pytest.mark.parametrize(
    ("step", "fields"),
    [
        (Reply("", hold=threading.Event()), {}),
        (Reply("late", first_delay=60), {}),
        (Reply("a b", token_delay=60), {"stream": False}),
        (Reply("<tool_call> a", token_delay=60), {"model": "tools", "tools": [{}]}),
        (Fault.stall(), {}),
    ],
)
def test_no_headers_come_before_a_line_and_a_leaving_client_is_noticed(ollama, step, fields):
    ollama.script(step)
    with send_chat(ollama, **fields) as sock:
        wait_until(lambda: ollama.active == 1)
        assert_silent(sock)
    wait_until(lambda: ollama.active == 0)
    assert ollama.disconnects == 1


def test_a_held_reply_ends_when_released(client, ollama):
    release = threading.Event()
    ollama.script(Reply("Hello", hold=release))
    with open_chat(client, ollama) as response:
        stream = map(json.loads, response.iter_lines())
        assert next(stream)["message"]["content"] == "Hello"
        assert ollama.active == 1
        release.set()
        assert next(stream)["done"]
        assert ollama.active == 0
    assert ollama.disconnects == 0


def test_a_cancelled_request_and_its_successor_are_not_counted_together(client, ollama):
    ollama.respond = lambda body: Reply("Hello", then=Fault.stall())
    for _ in range(5):
        with open_chat(client, ollama) as response:
            next(response.iter_lines())
    assert ollama.peak_active == 1


def test_a_hung_server_answers_once_resumed(ollama):
    ollama.hang()
    with send_chat(ollama) as sock:
        wait_until(lambda: ollama.requests)
        assert_silent(sock)
        ollama.resume()
        assert sock.recv(15) == b"HTTP/1.1 200 OK"


def test_stop_resets_connections_and_start_reuses_the_port(client, ollama):
    url, threads = ollama.url, set(threading.enumerate())
    ollama.script(Fault.stall())
    with socket.create_connection(("127.0.0.1", ollama.port)) as idle, send_chat(ollama) as busy:
        wait_until(lambda: ollama.active == 1)
        ollama.stop()
        for sock in (idle, busy):
            with pytest.raises(ConnectionResetError):
                sock.recv(1)
    assert set(threading.enumerate()) < threads
    with pytest.raises(httpx.ConnectError):
        client.get(url)
    assert ollama.start().url == url
    assert chat(client, ollama).is_success


def test_stop_ends_a_stream_that_nobody_reads(ollama):
    ollama.script(Fault.raw(b"x" * 20_000_000))
    with send_chat(ollama) as sock:
        sock.recv(1)
        threads = [each for each in threading.enumerate() if each.name == "stand-in connection"]
        ollama.stop()
        assert not any(thread.is_alive() for thread in threads)


def test_a_reset_follows_the_lines_before_it(client, ollama):
    release = threading.Event()
    ollama.script(Reply("Hello", hold=release, then=Fault.reset()))
    with open_chat(client, ollama) as response:
        stream = response.iter_lines()
        assert "Hello" in next(stream)
        release.set()
        with pytest.raises(httpx.ReadError):
            next(stream)
    assert ollama.disconnects == 0


def test_a_status_fault_carries_its_headers(client, ollama):
    ollama.script(Fault.status(429, "slow down", {"Retry-After": "2"}))
    response = chat(client, ollama)
    assert (response.status_code, response.json()) == (429, {"error": "slow down"})
    assert response.headers["retry-after"] == "2"


@pytest.mark.parametrize(("stream", "status"), [(True, 200), (False, 500)])
def test_an_error_line_is_a_500_when_not_streamed(client, ollama, stream, status):
    ollama.script(Reply("Hello", then=Fault.error_line("boom")))
    response = chat(client, ollama, stream=stream)
    assert (response.status_code, lines(response)[-1]) == (status, {"error": "boom"})


def test_a_raw_response_is_verbatim(client, ollama):
    ollama.script(Fault.raw([{"a": "\u2028"}, "oops", b"\xc3", b"", b"\xa9"], 502, "text/html"))
    response = chat(client, ollama)
    assert (response.status_code, response.headers["content-type"]) == (502, "text/html")
    assert response.content.decode() == '{"a":"\u2028"}\noops\né'


def test_a_failing_respond_function_is_a_500_that_says_so(client, ollama):
    ollama.respond = lambda body: None
    response = chat(client, ollama)
    assert response.status_code == 500
    assert "not NoneType" in response.json()["error"]
    ollama.respond = lambda body: body["messages"][0]["content"].upper()
    assert content(chat(client, ollama)) == "HI"
