"""Runs inside the proxy, so that a test need not wait 15 s for a keep-alive ping."""

import litellm
from litellm.proxy.proxy_server import app


def add_route():
    @app.put("/ping-interval/{seconds}")
    def exchange(seconds: float):
        earlier = litellm.sse_keepalive_ping_interval_seconds
        litellm.sse_keepalive_ping_interval_seconds = seconds
        return earlier
