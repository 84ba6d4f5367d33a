from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from litellm_ollama_ext.testing import StandIn

from .helpers import TOOLS_MODEL


@pytest.fixture(scope="package")
def client():
    # Without keep-alive, no test meets a connection to an earlier server on the same port.
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
    with httpx.Client(limits=limits, timeout=30, trust_env=False) as client:
        yield client


@pytest.fixture
def pool():
    with ThreadPoolExecutor(8) as pool:
        yield pool


@pytest.fixture
def ollama(pool):
    """Stops before the pool is joined, so that a failed test leaves no request waiting."""
    with StandIn(["plain", "other", TOOLS_MODEL]) as ollama:
        yield ollama
