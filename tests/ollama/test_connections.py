import asyncio
import contextlib
import datetime
import gc
import gzip
import ipaddress
import os
import ssl
import subprocess
import sys
import threading

import httpcore
import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import litellm_ollama_ext as ours
from litellm_ollama_ext.addresses import Address, parse_address
from litellm_ollama_ext.ollama.client import OllamaClient
from litellm_ollama_ext.ollama.connections import MOST_KEPT
from litellm_ollama_ext.ollama.endpoint import Endpoint
from litellm_ollama_ext.testing import Fault, Reply

from ..support import wait_until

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
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (tmp_path / "test.pem").write_bytes(private + signed.public_bytes(pem))
    return str(tmp_path / "test.pem")


@pytest.fixture
def gateway(run):
    """Starts a server that passes bytes on to a port. As a proxy, it first notes one request."""
    started = []

    async def pump(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(2**16):
                writer.write(data)

    def start(port, *, certificate=None, tunnels=None):
        async def serve(reader, writer):
            if tunnels is not None:
                tunnels.append((await reader.readuntil(b"\r\n\r\n")).decode())
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

        context = certificate and ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if context:
            context.load_cert_chain(certificate)
        started.append(run(asyncio.start_server(serve, "127.0.0.1", 0, ssl=context)))
        return started[-1].sockets[0].getsockname()[1]

    yield start
    for server in started:
        server.close()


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

    def requests_in_memory():
        gc.collect()
        return sum(type(thing) is httpcore.Request for thing in gc.get_objects())

    before = requests_in_memory()
    for steps in reversed(range(30)):
        run(cancel_after(steps))
    assert requests_in_memory() <= before
    server.script("Still works")
    wait_until(lambda: run(asyncio.sleep(0, server.open_connections <= 1)))
    assert run(chat(client, endpoint(server.url))) == "Still works"
    assert server.open_connections == 1


def test_only_so_many_connections_are_kept(run, client, start):
    server, all_arrived = start(parallel=MOST_KEPT + 5), threading.Event()
    server.respond = lambda body: Reply("Hi", hold=all_arrived)

    async def crowd():
        calls = asyncio.gather(*(chat(client, endpoint(server.url)) for _ in range(MOST_KEPT + 5)))
        await asyncio.to_thread(wait_until, lambda: server.active == MOST_KEPT + 5)
        all_arrived.set()
        await calls

    run(crowd())
    wait_until(lambda: server.open_connections == MOST_KEPT)


def test_a_cancelled_request_ends_although_another_copy_of_its_socket_is_open(
    run, client_with, server
):
    copies = []

    def copy_as_a_fork_would(response):
        copies.append(response.extensions["network_stream"].get_extra_info("socket").dup())
        asyncio.current_task().cancel()

    server.script(Reply("Hi", then=Fault.stall()))
    client = client_with(event_hooks={"response": [copy_as_a_fork_would]})
    with pytest.raises(asyncio.CancelledError):
        run(chat(client, endpoint(server.url)))
    with copies[0]:
        wait_until(lambda: server.disconnects == 1)


def test_a_request_and_a_reply_larger_than_any_buffer(run, client, server):
    server.script(Reply(["語" * 10**6, "!"]))
    lines = []
    body = CHAT | {"padding": "x" * 5 * 10**6}
    run(client.stream(endpoint(server.url), "/api/chat", body, lines.append))
    assert server.chats == [body]
    assert lines[0]["message"]["content"] == "語" * 10**6


def test_tls_is_verified(run, client_with, server, gateway, certificate):
    secure = endpoint(f"https://127.0.0.1:{gateway(server.port, certificate=certificate)}")
    with pytest.raises(ours.HostUnreachableError, match="CERTIFICATE_VERIFY_FAILED"):
        run(chat(client_with(), secure))
    server.script(Reply(["x" * 10**6]), "Again", "Unchecked")
    trusting = client_with(ssl_verify=certificate)
    assert [run(chat(trusting, secure)) for _ in range(2)] == ["x" * 10**6, "Again"]
    assert len({request.connection for request in server.requests}) == 1
    assert run(chat(client_with(ssl_verify=False), secure)) == "Unchecked"


def test_a_failure_under_tls_is_one_of_our_errors(run, client_with, server, gateway, certificate):
    secure = endpoint(f"https://127.0.0.1:{gateway(server.port, certificate=certificate)}")
    client = client_with(ssl_verify=certificate)
    server.script(Reply("Hi", then=Fault.reset()), Fault.error_line("broken"), "Fine")
    for _ in range(2):
        with pytest.raises(ours.HostError):
            run(chat(client, secure))
    assert run(chat(client, secure)) == "Fine"


def test_https_goes_through_the_proxys_tunnel(
    run, client_with, server, gateway, certificate, monkeypatch
):
    tunnels, port = [], gateway(server.port, certificate=certificate)
    monkeypatch.setenv("HTTPS_PROXY", f"me:secret@127.0.0.1:{gateway(port, tunnels=tunnels)}")
    server.script("Tunnelled")
    client = client_with(ssl_verify=certificate)
    assert run(chat(client, as_remote(f"https://127.0.0.1:{port}"))) == "Tunnelled"
    assert tunnels[0].startswith(f"CONNECT 127.0.0.1:{port} ")
    assert "Proxy-Authorization: Basic" in tunnels[0]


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
