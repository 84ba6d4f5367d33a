import tempfile

import pytest

from .helpers import RedisServer


@pytest.fixture(autouse=True)
def no_task_fails_unseen(caplog):
    yield
    complaints = [r for r in caplog.get_records("call") if r.name == "asyncio"]
    assert not [r.getMessage() for r in complaints if "litellm_ollama_ext" in r.getMessage()]


@pytest.fixture
def stopped_redis():
    # Not tmp_path, which is too long for a socket's name.
    with tempfile.TemporaryDirectory() as folder:
        server = RedisServer(folder)
        yield server
        server.stop()


@pytest.fixture
def redis_server(stopped_redis):
    stopped_redis.start()
    return stopped_redis


@pytest.fixture
def pair(start):
    return start(), start()


@pytest.fixture
def fleet(use, pair):
    return use(hosts=[server.url for server in pair], max_parallel=1)
