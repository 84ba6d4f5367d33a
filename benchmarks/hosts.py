"""Stand-in Ollamas in a process of their own, so that their work does not count as the client's."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from litellm_ollama_ext.testing import StandIn

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Tally:
    """What the hosts have seen since the last tally. `active` and `open` are as of now."""

    requests: Counter
    connections: int
    loads: int
    cache_hits: int
    cache_misses: int
    active: int
    open: int


class Hosts:
    """`respond` is pickled: it has to come from a module that does not import LiteLLM."""

    def __init__(self, count, models, respond, **settings):
        self._owner = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-c", f"import {__name__} as hosts; hosts.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=ROOT,
            start_new_session=True,  # Ctrl-C is for the client. The hosts end with their stdin.
        )
        self.urls = self._ask((count, models, respond, settings))
        # ollama_chat sends some of its /api/show requests here, whatever the call's api_base.
        self._earlier_base = os.environ["OLLAMA_API_BASE"]
        os.environ["OLLAMA_API_BASE"] = self.urls[0]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        os.environ["OLLAMA_API_BASE"] = self._earlier_base
        if os.getpid() == self._owner:  # A forked child also leaves the block.
            self._process.communicate()

    def tally(self) -> Tally:
        return self._ask("tally")

    def _ask(self, message):
        _send(message, self._process.stdin)
        return pickle.load(self._process.stdout)


def _send(message, pipe):
    pickle.dump(message, pipe)
    pipe.flush()


def serve():
    orders, answers = sys.stdin.buffer, sys.stdout.buffer
    count, models, respond, settings = pickle.load(orders)
    hosts = [StandIn(models, **settings) for _ in range(count)]
    for host in hosts:
        host.respond = respond
        host.start()
    _send([host.url for host in hosts], answers)
    counted = Counter()
    while orders.peek():
        pickle.load(orders)
        _send(_tally(hosts, counted), answers)


def _tally(hosts, counted):
    requests = [(host.port, request) for host in hosts for request in host.requests]
    for host in hosts:
        host.requests.clear()
    news = Counter(
        loads=sum(len(host.loads) for host in hosts),
        cache_hits=sum(host.cache_hits for host in hosts),
        cache_misses=sum(host.cache_misses for host in hosts),
    )
    news.subtract(counted)
    counted.update(news)
    return Tally(
        requests=Counter(request.path for _, request in requests),
        connections=len({(port, request.connection) for port, request in requests}),
        active=sum(host.active for host in hosts),
        open=sum(host.open_connections for host in hosts),
        **news,
    )
