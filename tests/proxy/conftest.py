from types import SimpleNamespace

import httpx
import openai
import pytest

from litellm_ollama_ext.testing import Model, StandIn

from ..support import ALL
from .hosted import DOWN, FailingProvider
from .running import CODER, LOCAL, MASTER_KEY, OLLAMA_KEY, running_proxy

HOOKS = "litellm_ollama_ext:add_proxy_routes,tests.proxy.pings:add_route"
MODELS = [
    Model(LOCAL, family="qwen3", capabilities=ALL, context_length=8192),
    Model(CODER, family="qwen3moe", capabilities=("completion", "tools")),
    Model("nomic-embed-text", capabilities=("embedding",), embedding_length=8),
]


@pytest.fixture(scope="module")
def world(tmp_path_factory, nowhere):
    """The OpenAI key is set and the Anthropic key is not."""
    with StandIn(MODELS, api_key=OLLAMA_KEY) as ollama, FailingProvider() as hosted:
        proxy = running_proxy(
            tmp_path_factory.mktemp("proxy"),
            LITELLM_WORKER_STARTUP_HOOKS=HOOKS,
            OLLAMA_HOST=ollama.url,
            OLLAMA_API_KEY=OLLAMA_KEY,
            CORVID_OLLAMA_LOCAL_HOST=ollama.url,
            CORVID_OLLAMA_CLOUD_URL=nowhere,
            CORVID_OLLAMA_RETRY_BASE="0.005",
            OPENAI_API_KEY="hosted-key",
            OPENAI_API_BASE=hosted.url,
            ANTHROPIC_API_BASE=hosted.url,
        )
        with proxy as url, httpx.Client(base_url=url, timeout=60) as http:
            http.headers["authorization"] = f"Bearer {MASTER_KEY}"
            with openai.OpenAI(base_url=f"{url}/v1", api_key=MASTER_KEY, max_retries=0) as client:
                yield SimpleNamespace(ollama=ollama, hosted=hosted, http=http, client=client)


@pytest.fixture
def ollama(world):
    world.ollama.requests.clear()
    world.ollama.respond = lambda body: "Hello"
    world.ollama.cloud = False
    return world.ollama


@pytest.fixture
def hosted(world):
    world.hosted.seen.clear()
    world.hosted.failure = DOWN
    return world.hosted


@pytest.fixture
def http(world, ollama, hosted):
    return world.http


@pytest.fixture
def quick_pings(http):
    """Shortens the interval of the keep-alive, which the config must have switched on."""
    shipped = http.put("/ping-interval/0.02").json()
    assert 5 <= shipped <= 30
    yield
    http.put(f"/ping-interval/{shipped}")


@pytest.fixture
def client(world, ollama, hosted):
    return world.client
