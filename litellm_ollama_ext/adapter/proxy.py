"""Routes for the LiteLLM proxy, behind its authentication.

Opt in with LITELLM_WORKER_STARTUP_HOOKS=litellm_ollama_ext:add_proxy_routes.
"""

import os
from collections.abc import AsyncIterator, Iterator
from typing import Any

from fastapi import Depends, HTTPException, Response
from litellm.proxy.auth.user_api_key_auth import user_api_key_auth
from litellm.proxy.proxy_server import app
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from . import PROVIDER
from .registration import handler

# Key in a host's status -> (kind of metric, help text)
_METRICS = {
    "healthy": (GaugeMetricFamily, "Whether the host takes requests."),
    "budget": (GaugeMetricFamily, "Weight that the host can carry."),
    "active_weight": (GaugeMetricFamily, "Weight that this worker has running on the host."),
    "queued": (GaugeMetricFamily, "Requests of this worker that wait for the host."),
    "requests": (CounterMetricFamily, "Requests sent to the host."),
    "failures": (CounterMetricFamily, "Requests that failed on the host."),
    "queue_seconds": (CounterMetricFamily, "Time that the host's requests spent in the queue."),
}


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        for key, (kind, text) in _METRICS.items():
            metric = kind(f"corvid_ollama_{key}", text, labels=["host", "worker"])
            for host in self._status["hosts"]:
                metric.add_metric([host["url"], str(os.getpid())], float(host[key]))
            yield metric


async def _status() -> dict[str, Any]:
    return await handler.provider.astatus()


async def _metrics() -> Response:
    return Response(generate_latest(_Snapshot(await _status())), media_type=CONTENT_TYPE_LATEST)


async def _refusal_as_401() -> AsyncIterator[None]:
    """Without its database client, LiteLLM crashes in the middle of refusing a request."""
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name != "prisma":
            raise
        raise HTTPException(401, "Send the proxy's key as a bearer token.") from None


def add_proxy_routes() -> None:
    """Add /corvid-ollama/status and /corvid-ollama/metrics to the proxy of this process."""
    guards = [Depends(_refusal_as_401), Depends(user_api_key_auth)]
    for name, route in (("status", _status), ("metrics", _metrics)):
        app.add_api_route(f"/{PROVIDER}/{name}", route, dependencies=guards)
