import pytest

from litellm_ollama_ext.testing import Model

from ...support import ask, host_status, wait_until
from ..helpers import GB, SIZED, in_thread, occupy, queued

SIZES = {
    1: ["567M", "999.9M", "7.9B", "", "huge"],
    2: ["8B", "8.0B", "13.9B", "8000M"],
    3: ["14B", "8x7B", "1T"],
}
WEIGHTS = {size: weight for weight, sizes in SIZES.items() for size in sizes}


def test_a_model_weighs_by_its_parameters(start, make_provider):
    names = {size: f"model{at}" for at, size in enumerate(WEIGHTS)}
    server = start([Model(name, parameter_size=size) for size, name in names.items()])
    provider = make_provider(api_base=server.url, max_parallel=8)
    found = {}
    for size, name in {**names, "not installed": "missing"}.items():
        with provider.slot(name):
            found[size] = host_status(provider)["active_weight"]
    assert found == {**WEIGHTS, "not installed": 1}


@pytest.mark.parametrize("budget", [1, 2])
def test_a_weight_is_capped_at_the_budget(start, make_provider, budget):
    provider = make_provider(api_base=start(SIZED).url, max_parallel=budget)
    assert provider.acquire_slot("large")
    assert host_status(provider)["active_weight"] == budget


@pytest.mark.parametrize(
    ("vram", "budget"),
    [(0, 1), (1, 3), (10 * GB - 1, 3), (10 * GB, 5), (40 * GB, 5), (40 * GB + 1, 8)],
)
def test_the_first_release_lets_the_vram_decide(start, make_provider, vram, budget):
    server = start([Model("a", size_vram=vram // 2), Model("b", size_vram=vram - vram // 2)])
    server.load("a")
    server.load("b")
    provider = make_provider(api_base=server.url)
    provider.acquire_slot("a")
    assert host_status(provider)["budget"] == 1
    provider.release_slot("a")
    provider.get_running_models()
    assert host_status(provider)["budget"] == budget


def test_waiters_that_fit_the_detected_budget_are_let_in(start, use):
    server = start([Model("plain", size_vram=4 * GB)])
    provider = use(api_base=server.url)
    finish = occupy(server)
    waiters = [queued(provider, provider.acquire_slot, "plain") for _ in range(4)]
    finish()
    assert all(waiter.result() for waiter in waiters[:3])
    assert host_status(provider)["active_weight"] == 3
    assert host_status(provider)["queued"] == 1


def test_a_heavy_model_weighs_in_full_once_the_budget_has_grown(start, make_provider):
    server = start([Model("large", parameter_size="70B", size_vram=20 * GB)])
    server.load("large")
    provider = make_provider(api_base=server.url)
    provider.acquire_slot("large")
    for _ in range(2):
        queued(provider, provider.acquire_slot, "large")
    provider.release_slot("large")
    wait_until(lambda: host_status(provider)["budget"] == 5)
    assert (host_status(provider)["active_weight"], host_status(provider)["queued"]) == (3, 1)


def test_the_budget_follows_more_vram_and_never_shrinks(start, use):
    sizes = {"small": GB, "large": 50 * GB, "tiny": 0}
    server = start([Model(name, size_vram=size) for name, size in sizes.items()], max_loaded=1)
    provider = use(api_base=server.url)
    for name, budget in [("small", 3), ("large", 8), ("tiny", 8)]:
        ask(name)
        provider.get_running_models()
        assert host_status(provider)["budget"] == budget


@pytest.mark.parametrize(
    ("variable", "value", "budget"), [("OLLAMA_MAX_PARALLEL", "2", 2), ("OLLAMA_NUM_GPU", "0", 1)]
)
def test_a_setting_skips_detection(start, use, monkeypatch, variable, value, budget):
    monkeypatch.setenv(variable, value)
    provider = use(api_base=start([Model("plain", size_vram=50 * GB)]).url)
    ask()
    provider.get_running_models()
    assert host_status(provider)["budget"] == budget


def test_calls_fill_the_budget_and_never_exceed_it(start, use):
    server = start(SIZED, parallel=8, token_seconds=0.002)
    provider = use(api_base=server.url, max_parallel=5)
    finishers = [occupy(server, "medium") for _ in range(2)]
    waiting = [queued(provider, ask, "medium") for _ in range(2)]
    waiting += [in_thread(ask, "medium") for _ in range(8)]
    for finish in [*finishers, *(call.result for call in waiting)]:
        finish()
    assert server.peak_active == 2


def test_spellings_of_one_host_share_its_budget(server, use):
    provider = use(api_base=server.url, max_parallel=1)
    finish = occupy(server)
    waiting = queued(provider, ask, api_base=f"localhost:{server.port}/v1")
    finish()
    waiting.result()
    assert len(provider.status()["hosts"]) == 1
