"""Which requests get in, and which function answers each."""

import ipaddress
import logging
import socket
from collections.abc import Callable
from contextlib import nullcontext
from urllib.parse import urlsplit

from ..config import Config
from ..runner.state import State
from ..wire.exchange import (
    ApiError,
    Exchange,
    Request,
    ResetConnection,
    Response,
    json_response,
    text_response,
)
from . import catalogue
from .chat import chat, generate
from .embed import embed

logger = logging.getLogger(__name__)

Route = Callable[[State, Exchange], Response]


def _root(state: State, exchange: Exchange) -> Response:
    return text_response(200, "Ollama is running", "text/plain; charset=utf-8")


def _version(state: State, exchange: Exchange) -> Response:
    return json_response({"version": state.config.version})


def _status(state: State, exchange: Exchange) -> Response:
    disabled = not state.config.cloud
    return json_response({"cloud": {"disabled": disabled, "source": "env" if disabled else "none"}})


_ROUTES: dict[str, tuple[tuple[str, ...], Route]] = {
    "/": (("GET", "HEAD"), _root),
    "/api/version": (("GET", "HEAD"), _version),
    "/api/status": (("GET",), _status),
    "/api/tags": (("GET", "HEAD"), catalogue.tags),
    "/api/ps": (("GET",), catalogue.ps),
    "/api/show": (("POST",), catalogue.show),
    "/api/pull": (("POST",), catalogue.pull),
    "/api/delete": (("DELETE",), catalogue.delete),
    "/api/chat": (("POST",), chat),
    "/api/generate": (("POST",), generate),
    "/api/embed": (("POST",), embed),
}


def answer(state: State, exchange: Exchange) -> None:
    """A request stops counting as active before the end of its response is written."""
    try:
        route = _choose_route(exchange.request, state.config)
        with state.in_progress(exchange) if route in (chat, generate, embed) else nullcontext():
            exchange.wait_while_hung()
            response = route(state, exchange)
    except ApiError as error:
        exchange.send_error(error)
    except (ConnectionError, ResetConnection):
        raise
    except Exception as error:
        logger.exception("The stand-in could not answer %s", exchange.request.path)
        exchange.send_error(ApiError(500, f"the stand-in failed: {error!r}"))
    else:
        exchange.finish(response)


def prefix_of(config: Config) -> str:
    return f"/{config.path_prefix.strip('/')}".rstrip("/")


def _choose_route(request: Request, config: Config) -> Route:
    if not _is_local_host(request.headers.get("host", "")):
        return _refuse(403)
    if config.api_key and request.headers.get("authorization") != f"Bearer {config.api_key}":
        raise ApiError(401, "unauthorized")
    path, prefix = request.path.partition("?")[0], prefix_of(config)
    entry = _ROUTES.get(path.removeprefix(prefix) or "/") if path.startswith(prefix) else None
    if not entry:
        return _refuse(404, "404 page not found")
    methods, route = entry
    return route if request.method in methods else _refuse(405, "405 method not allowed")


def _refuse(status: int, text: str = "") -> Route:
    return lambda state, exchange: text_response(status, text)


def _is_local_host(header: str) -> bool:
    try:
        host = urlsplit(f"//{header}").hostname or "localhost"
    except ValueError:
        return False
    try:
        return ipaddress.ip_address(host).is_private
    except ValueError:
        is_this_machine = host in ("localhost", socket.gethostname().lower())
        return is_this_machine or host.endswith((".localhost", ".local", ".internal"))
