import os
import socket

import pytest

os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"

import litellm_ollama_ext
from litellm_ollama_ext.testing import StandIn

from .support import MODELS


@pytest.fixture(scope="session")
def nowhere():
    """An address of ours that refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch, nowhere):
    """No test may reach the developer's Ollama, or the cloud."""
    for name in list(os.environ):
        if name.startswith(("OLLAMA_", "CORVID_OLLAMA_")) and "_TEST_" not in name:
            monkeypatch.delenv(name)
    for name in ("OLLAMA_HOST", "CORVID_OLLAMA_LOCAL_HOST"):
        monkeypatch.setenv(name, nowhere)
    monkeypatch.setenv("CORVID_OLLAMA_CLOUD_URL", f"{nowhere}/cloud")


@pytest.fixture
def start():
    """Starts stand-ins, by default with `MODELS`."""
    started = []

    def start(models=MODELS, **settings):
        started.append(StandIn(models, **settings))
        started[-1].start()
        return started[-1]

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def make_provider():
    """Builds providers with a short backoff. This does not import LiteLLM."""
    made = []

    def make(**settings):
        settings = litellm_ollama_ext.Settings(**{"retry_base": 0.005, **settings})
        made.append(litellm_ollama_ext.OllamaProvider(settings))
        return made[-1]

    yield make
    for provider in made:
        provider.close()


@pytest.fixture
def use(make_provider):
    """Registers a provider with these settings."""
    import litellm

    litellm.suppress_debug_info = True
    return lambda **settings: litellm_ollama_ext.register(make_provider(**settings))


@pytest.fixture
def server(start):
    return start()


@pytest.fixture
def provider(use, server):
    return use(api_base=server.url)


@pytest.fixture
def ollama(server, provider):
    """A stand-in that LiteLLM's `corvid-ollama/...` goes to."""
    return server
