import asyncio
import contextlib
import gzip
import itertools
import os
import socket
import subprocess
import sys
import threading
import traceback

import httpx
import pytest
import respx

import litellm_ollama_ext as ours
from litellm_ollama_ext.addresses import Address, parse_address
from litellm_ollama_ext.ollama.client import OllamaClient
from litellm_ollama_ext.ollama.connection.endpoint import Endpoint
from litellm_ollama_ext.ollama.connection.pool import MAX_KEPT
from litellm_ollama_ext.testing import Fault, Reply

from ...gateway import Gateway, as_http_proxy, as_socks_proxy, write_certificate
from ...support import wait_until

CHAT = {"model": "plain", "messages": [{"role": "user", "content": "Hi"}]}


def endpoint(url):
    return Endpoint(parse_address(url), {})


def as_remote(url):
    """A server of ours, passed off as another machine so that the proxy variables apply."""
    return Endpoint(Address(url, url, is_this_machine=False, lacks_port=False), {})


async def chat(client, where):
    lines = []
    await client.stream(where, "/api/chat", CHAT, lines.append)
    return "".join(line["message"]["content"] for line in lines)


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def client_with(run):
    made = []

    def make(**settings):
        made.append(OllamaClient(ours.Settings(**settings)))
        return made[-1]

    yield make
    for client in made:
        run(client.aclose())


@pytest.fixture
def client(client_with):
    return client_with()


@pytest.fixture
def certificate(tmp_path):
    return write_certificate(tmp_path / "test.pem")


@pytest.fixture
def gateway():
    with contextlib.ExitStack() as started:
        yield lambda port, **traits: started.enter_context(Gateway(port, **traits))


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


def test_a_connection_is_kept_even_after_a_refusal(run, client, server):
    server.script("One", Fault.busy(), "Two")
    assert run(chat(client, endpoint(server.url))) == "One"
    with pytest.raises(ours.HostUnavailableError):
        run(chat(client, endpoint(server.url)))
    assert run(chat(client, endpoint(server.url))) == "Two"
    assert {request.connection for request in server.requests} == {1}


def test_a_connection_that_the_server_gave_up_is_replaced(run, client, server):
    run(chat(client, endpoint(server.url)))
    server.stop()
    server.start().script("Back")
    run(asyncio.sleep(0.01))
    assert run(chat(client, endpoint(server.url))) == "Back"


@pytest.mark.parametrize("is_warm", [False, True])
def test_no_moment_of_cancellation_leaks_a_connection(run, client, server, is_warm):
    async def cancel_after(steps):
        if is_warm:
            await chat(client, endpoint(server.url))
        task = asyncio.create_task(chat(client, endpoint(server.url)))
        for _ in range(steps):
            await asyncio.sleep(0)
            threading.Event().wait(0.0005)  # The server's turn.
        task.cancel()
        await asyncio.wait([task])

    for steps in reversed(range(30)):
        run(cancel_after(steps))
    server.script("Still works")
    wait_until(lambda: run(asyncio.sleep(0, server.open_connections <= 1)))
    assert run(chat(client, endpoint(server.url))) == "Still works"
    # The server may not yet have read the last close. A leaked connection would stay open.
    wait_until(lambda: server.open_connections == 1)


def test_connections_are_not_capped_and_outlast_a_close_only_while_in_use(run, client, start):
    server, all_arrived = start(parallel=150), threading.Event()
    server.respond = lambda body: Reply("Hi", hold=all_arrived)

    async def crowd():
        calls = asyncio.gather(*(chat(client, endpoint(server.url)) for _ in range(150)))
        await asyncio.to_thread(wait_until, lambda: server.active == 150)
        await client.aclose()
        all_arrived.set()
        return await calls

    assert run(crowd()) == ["Hi"] * 150
    wait_until(lambda: run(asyncio.sleep(0, server.open_connections == 0)))


def test_after_a_burst_few_connections_are_kept_and_one_is_used(run, client, start):
    server, all_arrived = start(parallel=MAX_KEPT + 5), threading.Event()
    server.respond = lambda body: Reply("Hi", hold=all_arrived)

    async def crowd():
        calls = asyncio.gather(*(chat(client, endpoint(server.url)) for _ in range(MAX_KEPT + 5)))
        await asyncio.to_thread(wait_until, lambda: server.active == MAX_KEPT + 5)
        all_arrived.set()
        await calls

    run(crowd())
    wait_until(lambda: server.open_connections == MAX_KEPT)
    for _ in range(3):
        run(chat(client, endpoint(server.url)))
    assert len({request.connection for request in server.requests[-3:]}) == 1


def sockets_to(port):
    """Copies of this process's, as a forked child would have them."""
    for number in map(int, os.listdir("/dev/fd")):
        with contextlib.suppress(OSError, IndexError):
            copy = socket.fromfd(number, socket.AF_INET, socket.SOCK_STREAM)
            with copy:
                if copy.getpeername()[1] == port:
                    yield copy.dup()


@pytest.mark.parametrize("step", [Fault.stall(), Reply("Hi", then=Fault.stall())])
@pytest.mark.parametrize("way", ["direct", "socks"])
def test_a_cancelled_request_ends_although_another_copy_of_its_socket_is_open(
    run, client, server, gateway, monkeypatch, step, way
):
    port = server.port
    if way == "socks":
        port = gateway(port, greet=as_socks_proxy).port
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{port}")
    server.script(step)

    async def cancel():
        task = asyncio.create_task(chat(client, as_remote(server.url)))
        await asyncio.to_thread(wait_until, lambda: server.active)
        (copy,) = itertools.islice(sockets_to(port), 1)
        with copy:
            task.cancel()
            await asyncio.to_thread(wait_until, lambda: server.disconnects == 1)

    run(cancel())


@pytest.mark.parametrize("step", [Fault.reset(), Reply("Hi", then=Fault.reset())])
def test_a_reset_is_a_passing_fault_and_not_an_absent_host(run, client, server, step):
    server.script(step)
    with pytest.raises(ours.HostUnavailableError, match="broke"):
        run(chat(client, endpoint(server.url)))


@pytest.mark.parametrize("then", [None, Fault.reset()])
def test_no_line_is_lost_when_reading_falls_behind(run, client, server, then):
    words, received = [f"w{number} " for number in range(30)], []
    server.script(Reply(words, token_delay=0.005, then=then))

    async def on_line(line):
        received.append(line["message"]["content"])
        await asyncio.sleep(0.02)

    with pytest.raises(ours.HostUnavailableError) if then else contextlib.nullcontext():
        run(client.stream(endpoint(server.url), "/api/chat", CHAT, on_line))
    assert list(filter(None, received)) == words


def test_a_proxys_refusal_does_not_show_its_password(run, client, server, gateway, monkeypatch):
    def refuse(peer):
        peer.recv(2**16)
        peer.sendall(b"HTTP/1.1 407 Who are you\r\ncontent-length: 0\r\n\r\n")

    monkeypatch.setenv(
        "ALL_PROXY", f"me:secret@127.0.0.1:{gateway(server.port, greet=refuse).port}"
    )
    with pytest.raises(ours.HostUnreachableError, match="proxy answered 407") as raised:
        run(chat(client, as_remote(server.url.replace("http", "https"))))
    assert "secret" not in "".join(traceback.format_exception(raised.value))


def test_plain_http_goes_to_the_proxy_with_both_credentials(
    run, client, server, gateway, monkeypatch
):
    def answer(peer):
        request = peer.recv(2**16).decode().lower()
        peer.sendall(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n{}")
        seen.append(request)

    seen = []
    monkeypatch.setenv("HTTP_PROXY", f"me:pw@127.0.0.1:{gateway(server.port, greet=answer).port}")
    keyed = Endpoint(as_remote(server.url).address, {"authorization": "Bearer k"})
    assert run(client.fetch(keyed, "GET", "/api/tags", timeout=20)) == {}
    wait_until(lambda: seen)
    assert seen[0].startswith(f"get {server.url}/api/tags ")
    assert "\nauthorization: bearer k" in seen[0]
    assert "\nproxy-authorization: basic" in seen[0]


def test_a_server_that_speaks_no_http(run, client, server, gateway):
    other = gateway(server.port, greet=lambda peer: peer.sendall(b"SSH-2.0-x\r\n\r\n"))
    with pytest.raises(ours.HostError):
        run(chat(client, endpoint(other.url)))


def test_a_request_and_a_reply_larger_than_any_buffer(run, client, server):
    server.script(Reply(["語" * 10**6, "!"]))
    lines = []
    body = CHAT | {"padding": "x" * 5 * 10**6}
    run(client.stream(endpoint(server.url), "/api/chat", body, lines.append))
    assert server.chats == [body]
    assert lines[0]["message"]["content"] == "語" * 10**6


def test_tls_is_verified(run, client_with, server, gateway, certificate):
    secure = endpoint(gateway(server.port, certificate=certificate).url)
    with pytest.raises(ours.HostUnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
        run(chat(client_with(), secure))
    server.script(Reply(["x" * 10**6]), "Again", "Unchecked")
    trusting = client_with(ssl_verify=certificate)
    assert [run(chat(trusting, secure)) for _ in range(2)] == ["x" * 10**6, "Again"]
    assert len({request.connection for request in server.requests}) == 1
    assert run(chat(client_with(ssl_verify=False), secure)) == "Unchecked"


def test_a_failure_under_tls_is_one_of_our_errors(run, client_with, server, gateway, certificate):
    secure = endpoint(gateway(server.port, certificate=certificate).url)
    client = client_with(ssl_verify=certificate)
    server.script(Reply("Hi", then=Fault.reset()), Fault.error_line("broken"), "Fine")
    for _ in range(2):
        with pytest.raises(ours.HostError):
            run(chat(client, secure))
    assert run(chat(client, secure)) == "Fine"


def test_https_goes_through_the_proxys_tunnel(
    run, client_with, server, gateway, certificate, monkeypatch
):
    secure = gateway(server.port, certificate=certificate)
    proxy = gateway(secure.port, greet=as_http_proxy)
    monkeypatch.setenv("HTTPS_PROXY", f"me:secret@127.0.0.1:{proxy.port}")
    server.script("Tunnelled")
    assert run(chat(client_with(ssl_verify=certificate), as_remote(secure.url))) == "Tunnelled"
    assert proxy.greetings[0].startswith(f"CONNECT 127.0.0.1:{secure.port} ")
    assert "proxy-authorization: basic" in proxy.greetings[0].lower()
    assert "proxy-authorization" not in server.requests[0].headers


def test_a_socks_proxy(run, client, server, gateway, monkeypatch):
    proxy = gateway(server.port, greet=as_socks_proxy)
    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.port}")
    server.script("Relayed")
    assert run(chat(client, as_remote(server.url))) == "Relayed"
    assert proxy.greetings[0].endswith(server.port.to_bytes(2))


def test_https_to_a_plain_server_says_so(run, client, server, gateway):
    plain = gateway(server.port, greet=lambda peer: peer.sendall(b"HTTP/1.1 400 Bad Request\r\n"))
    with pytest.raises(ours.HostUnreachableError, match="does not speak TLS"):
        run(chat(client, endpoint(plain.url.replace("http", "https"))))


def test_a_mock_of_httpx_sees_the_requests_while_it_is_active(run, client, server):
    server.script("Real", "Real again")
    assert run(chat(client, endpoint(server.url))) == "Real"
    with respx.mock as router:
        router.post(f"{server.url}/api/chat").respond(json={"message": {"content": "Mocked"}})
        assert run(chat(client, endpoint(server.url))) == "Mocked"
    assert run(chat(client, endpoint(server.url))) == "Real again"
    assert {request.connection for request in server.requests} == {1}


def test_the_proxy_is_not_for_this_machine_or_for_no_proxy(
    run, client_with, server, nowhere, monkeypatch
):
    monkeypatch.setenv("HTTP_PROXY", nowhere)
    with pytest.raises(ours.HostUnreachableError):
        run(chat(client_with(), as_remote(server.url)))
    assert run(chat(client_with(), endpoint(server.url)))
    monkeypatch.setenv("NO_PROXY", "elsewhere, 127.0.0.1")
    assert run(chat(client_with(), as_remote(server.url)))


def test_an_unusable_proxy_is_named_without_its_password(run, client, server, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "gopher://me:secret@127.0.0.1")
    with pytest.raises(ours.ConfigurationError, match=r"'gopher://\*\*\*@127.0.0.1'"):
        run(chat(client, as_remote(server.url)))


def test_a_given_transport_serves_every_request(run, client_with, nowhere):
    transport = httpx.MockTransport(lambda _: httpx.Response(200, json={"version": "9"}))
    asked = client_with(transport=transport).fetch(endpoint(nowhere), "GET", "/", timeout=20)
    assert run(asked) == {"version": "9"}


def test_a_gateway_may_compress_its_answer(run, client_with, nowhere):
    async def packed():
        yield gzip.compress(b'{"message": {"content": "Unpacked"}}')

    answer = httpx.Response(200, content=packed(), headers={"content-encoding": "gzip"})
    client = client_with(transport=httpx.MockTransport(lambda _: answer))
    assert run(chat(client, endpoint(nowhere))) == "Unpacked"


def test_a_hook_may_read_the_response(run, client_with, server):
    server.script("Read twice")
    client = client_with(event_hooks={"response": [httpx.Response.aread]})
    assert run(chat(client, endpoint(server.url))) == "Read twice"


LATE_CALLER = """
import socket, sys, threading, time
from litellm_ollama_ext import OllamaProvider, Settings

resolve = socket.getaddrinfo

def slowly_or_as_loopback(host, *rest, **named):
    time.sleep(600 if host == "slow.invalid" else 0)
    return resolve("127.0.0.1", *rest, **named)

def list_models(name):
    return OllamaProvider(Settings(api_base=f"{name}:{sys.argv[1]}")).refresh_models()

def outlive_the_main_thread():
    threading.main_thread().join()
    print(len(list_models("localhost")))

socket.getaddrinfo = slowly_or_as_loopback
threading.Thread(target=list_models, args=["slow.invalid"], daemon=True).start()
threading.Thread(target=outlive_the_main_thread).start()
time.sleep(0.2)
"""


def test_names_resolve_after_the_main_thread_has_ended_and_never_delay_the_exit(start):
    command = [sys.executable, "-c", LATE_CALLER, str(start(["only"]).port)]
    assert subprocess.run(command, capture_output=True, text=True, timeout=60).stdout == "1\n"


FORKING_CALLER = """
import os, sys
from litellm_ollama_ext import OllamaProvider, Settings

provider = OllamaProvider(Settings(api_base=sys.argv[1]))
provider.refresh_models()
if not os.fork():
    provider.refresh_models()
    sys.exit()
os.wait()
print(len(provider.refresh_models()))
"""


def test_a_child_leaves_its_parents_connections_alone_and_both_end_quietly(start):
    server = start(["only"])
    command = [sys.executable, "-W", "ignore:This process", "-c", FORKING_CALLER, server.url]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("1\n", "")
    assert server.requests[-1].connection <= 2
