import tempfile

import pytest

from litellm_ollama_ext.cli.run import run as module
from tests.cli.test_make_config import entries


@pytest.fixture
def started(monkeypatch, tmp_path):
    """What would have been started."""
    seen = {}

    def start_proxy(configuration, environment, log):
        seen.update(routes=entries(configuration), proxy_variables=environment)
        return "http://127.0.0.1:1"

    def execute(command):
        seen.update(command=command.arguments, **command.environment)

    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(module, "start_proxy", start_proxy)
    monkeypatch.setattr(module, "_exec", execute)
    return seen
