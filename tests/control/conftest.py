import time
from types import SimpleNamespace

import pytest

from litellm_ollama_ext.control import pulls
from litellm_ollama_ext.ollama import probe

from ..fleet.conftest import no_task_fails_unseen, pair

__all__ = ["no_task_fails_unseen", "pair"]


@pytest.fixture
def skip_ahead(monkeypatch):
    """Ages the caches by so many seconds."""
    skipped = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(skipped))
    for module in (probe, pulls):
        monkeypatch.setattr(module, "time", clock)
    return skipped.append
