"""The real LiteLLM proxy, as a process.

Importing it takes ten seconds, so each is forked from a server that has done only that. `run`'s
tests start one from nothing.
"""

import contextlib
import multiprocessing.forkserver
import os
import pkgutil
import socket
import sys
import tempfile
from unittest import mock

import httpx

from ..support import ONE_AUTHORITY, ROOT, wait_until

LOCAL, CODER, CLOUD, GPT = "qwen3:8b", "qwen3-coder:30b", "kimi-k2.6:cloud", "gpt-4.1"
RETIRED = "kimi-k2.5:cloud"
CONFIG = ROOT / "config/config.yaml"
MASTER_KEY, OLLAMA_KEY = "sk-master-for-tests", "key-of-the-gateway"
# None of the developer's keys and hosts, nor their .env.
ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "PYTHONPATH": str(ROOT),
    "LITELLM_MODE": "PRODUCTION",
    **dict.fromkeys(("INITIAL_RETRY_DELAY", "JITTER"), "0"),  # The Router retries at once.
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
    **ONE_AUTHORITY,
}


@contextlib.contextmanager
def forked(entry_point, arguments, log, variables):
    """Gives a process that runs a command's `module:function`, in the folder of its log."""
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload([f"{__package__}.preloaded"])
    with mock.patch.dict(os.environ, ENVIRONMENT, clear=True):
        multiprocessing.forkserver.ensure_running()
    log.touch()
    process = forks.Process(target=_become, args=(entry_point, arguments, log, variables))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def _become(entry_point, arguments, log, variables):
    os.chdir(log.parent)
    os.environ |= {"HOME": str(log.parent), **variables}
    tempfile.tempdir = None  # So that TMPDIR is read again.
    with log.open("w") as output:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(output.fileno(), stream.fileno())
    sys.argv = [entry_point, *map(str, arguments)]
    sys.exit(pkgutil.resolve_name(entry_point)())


@contextlib.contextmanager
def running_proxy(folder, config=CONFIG, **variables):
    """Runs the `litellm` command, and gives its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}", folder / "proxy.log"
    arguments = ["--config", config, "--host", "127.0.0.1", "--port", port]
    variables = {"LITELLM_MASTER_KEY": MASTER_KEY, **variables}

    def is_up():
        assert process.is_alive(), log.read_text()
        with socket.socket() as knock:
            if knock.connect_ex(("127.0.0.1", port)):
                return False
        return httpx.get(f"{url}/health/liveliness", timeout=60).is_success

    with forked("litellm:run_server", arguments, log, variables) as process:
        wait_until(is_up, 110)
        yield url
