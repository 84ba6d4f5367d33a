import httpx
import pytest


@pytest.fixture(scope="package")
def client():
    # Without keep-alive, no test meets a connection to an earlier server on the same port.
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
    with httpx.Client(limits=limits, timeout=30, trust_env=False) as client:
        yield client
