"""State stays bounded, however many names callers send."""

import gc
import weakref

import httpx

from litellm_ollama_ext import OllamaProvider, Settings
from litellm_ollama_ext.fleet.destinations import NO_ACCESS, Access
from litellm_ollama_ext.fleet.hosts.host import Host
from litellm_ollama_ext.ollama.models import ModelNotes
from litellm_ollama_ext.ollama.probe import Probe
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving

from ..support import host_status, wait_until

DONE = {"message": {"role": "assistant", "content": "Yes"}, "done": True, "done_reason": "stop"}


def chat_only(request):
    """A gateway that serves any name, and never says what is loaded."""
    is_chat = request.url.path.endswith("/api/chat")
    return httpx.Response(200, json=DONE) if is_chat else httpx.Response(404)


def send(provider, model, access=NO_ACCESS):
    messages = [{"role": "user", "content": "Hi"}]
    Serving(core_of(provider), Request(model, {}, access, None)).chat(
        messages, {}, streamed=False
    ).wait()


def reachable(root, kind):
    """How many objects of this kind the root keeps alive through our own data."""
    seen, todo = {id(root): root}, [root]
    while todo:
        for child in gc.get_referents(todo.pop()):
            is_data = isinstance(child, dict | list | tuple | set)
            if id(child) not in seen and (
                is_data or "litellm_ollama_ext" in type(child).__module__
            ):
                seen[id(child)] = child
                todo.append(child)
    return sum(isinstance(found, kind) for found in seen.values())


def test_under_many_model_names(make_provider):
    provider = make_provider(transport=httpx.MockTransport(chat_only))
    for number in range(300):
        send(provider, f"model{number}")
    assert 0 < len(host_status(provider)["loaded"]) <= 64
    assert 0 < reachable(provider, ModelNotes) <= 256
    assert 0 < reachable(provider, Probe) <= 256 + 4


def test_under_many_api_bases_without_forgetting_those_in_use(make_provider, nowhere):
    provider = make_provider(transport=httpx.MockTransport(chat_only))
    for number in range(100):
        send(provider, "plain", Access(f"{nowhere}/{number}"))
        if number % 20 == 0:
            send(provider, "plain", Access(f"{nowhere}/regular"))
    hosts = {host["url"]: host["requests"] for host in provider.status()["hosts"]}
    assert len(hosts) == reachable(provider, Host) == 64
    assert (hosts[nowhere], hosts[f"{nowhere}/regular"]) == (0, 5)


def test_a_provider_that_is_dropped_closes_its_connections(server):
    provider = OllamaProvider(Settings(api_base=server.url))
    send(provider, "plain")
    assert server.open_connections
    is_alive = weakref.ref(provider)
    del provider
    wait_until(lambda: gc.collect() >= 0 and not is_alive())
    wait_until(lambda: not server.open_connections)
