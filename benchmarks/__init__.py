"""Benchmarks and the soak test. Everything here talks to stand-ins on loopback only."""

import os
import socket

# Bound but not listening: whatever falls back on a default address is refused here.
_reserved = socket.socket()
_reserved.bind(("127.0.0.1", 0))
_NOWHERE = f"http://127.0.0.1:{_reserved.getsockname()[1]}"

for _name in list(os.environ):
    if _name.startswith(("OLLAMA_", "CORVID_OLLAMA_")) or _name.lower().endswith("_proxy"):
        del os.environ[_name]
os.environ.update(
    LITELLM_LOCAL_MODEL_COST_MAP="True",
    OLLAMA_API_BASE=_NOWHERE,
    CORVID_OLLAMA_LOCAL_HOST=_NOWHERE,
    CORVID_OLLAMA_CLOUD_URL=f"{_NOWHERE}/cloud",
)
