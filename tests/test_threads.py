"""gevent may patch at any moment. tests/parity has calls through LiteLLM under it."""

import subprocess
import sys

import pytest

PROGRAM = """
import asyncio, sys, warnings
import gevent.monkey

def reached(moment):
    if moment == sys.argv[2]:
        warnings.simplefilter("ignore")  # gevent's own, about a late patch.
        gevent.monkey.patch_all(thread=sys.argv[3] == "True")

reached("start")
from litellm_ollama_ext import OllamaProvider, Settings
reached("imported")
provider = OllamaProvider(Settings(api_base=f"localhost:{sys.argv[1]}", max_parallel=1))
provider.refresh_models()
reached("used")

assert provider.acquire_slot("only")
waiter, killed = (gevent.spawn(provider.acquire_slot, "only") for _ in range(2))
while provider.status()["hosts"][0]["queued"] < 2:
    gevent.sleep(0.01)
killed.kill()
provider.release_slot("only")
assert waiter.get()
provider.close()
print(len(provider.refresh_models()), asyncio.run(provider.astatus())["hosts"][0]["queued"])
"""


@pytest.mark.parametrize(
    ("moment", "patches_threads"),
    [("start", True), ("start", False), ("imported", True), ("used", True)],
)
def test_greenlets_wait_without_blocking_each_other(start, moment, patches_threads):
    arguments = map(str, (start(["only"]).port, moment, patches_threads))
    command = [sys.executable, "-c", PROGRAM, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("1 0\n", "")
