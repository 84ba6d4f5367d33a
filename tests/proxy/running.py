"""The real LiteLLM proxy, as a process."""

import contextlib
import os
import socket
import subprocess
import sys

import httpx

from ..support import ROOT, wait_until

LOCAL, CODER, CLOUD, GPT = "qwen3:8b", "qwen3-coder:30b", "kimi-k2.6:cloud", "gpt-4.1"
RETIRED = "kimi-k2.5:cloud"
CONFIG = ROOT / "config/config.yaml"
# The `litellm` command, which starts a quarter sooner without the garbage collector.
LITELLM = "import gc; gc.disable(); import litellm; litellm.run_server()"
MASTER_KEY, OLLAMA_KEY = "sk-master-for-tests", "key-of-the-gateway"


@contextlib.contextmanager
def running_proxy(folder, config=CONFIG, **variables):
    """Gives its address. It sees none of the developer's keys and hosts, nor their .env."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}", folder / "proxy.log"
    command = [sys.executable, "-c", LITELLM, "--config", config]
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(ROOT),
        "HOME": str(folder),
        "LITELLM_MODE": "PRODUCTION",
        **dict.fromkeys(("INITIAL_RETRY_DELAY", "JITTER"), "0"),  # The Router retries at once.
        "LITELLM_LOCAL_MODEL_COST_MAP": "True",
        "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
        "LITELLM_MASTER_KEY": MASTER_KEY,
        **variables,
    }
    with log.open("w") as output:
        process = subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port)],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
        )

    def is_up():
        assert process.poll() is None, log.read_text()
        with socket.socket() as knock:
            if knock.connect_ex(("127.0.0.1", port)):
                return False
        return httpx.get(f"{url}/health/liveliness", timeout=60).is_success

    try:
        wait_until(is_up, 110)
        yield url
    finally:
        process.kill()
        process.wait()
