"""Refusing web pages' requests to a proxy that asks for no key, by Ollama's own rules.

A browser names the page in `Origin`. A page that has pointed its own domain at this machine counts
as the same origin, but still names that domain in `Host`.
"""

import ipaddress
import json
import os
import re
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

ORIGINS_VARIABLE = "OLLAMA_ORIGINS"

_LOCAL_ORIGINS = [
    f"{scheme}://{host}{port}"
    for scheme in ("http", "https")
    for host in ("localhost", "127.0.0.1", "0.0.0.0")
    for port in ("", ":*")
]
_APP_ORIGINS = [f"{app}://*" for app in ("app", "file", "tauri", "vscode-webview", "vscode-file")]
_LOCAL_DOMAINS = (".localhost", ".local", ".internal")
_PRIVATE = [
    *map(ipaddress.ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"))
]

App = Callable[[Any, Any, Any], Awaitable[None]]


class OriginGuard:
    """ASGI middleware that answers 403 to a foreign `Origin` or `Host`."""

    def __init__(self, app: App) -> None:
        self._app = app
        named = _listed_in(ORIGINS_VARIABLE)
        self._origins = [*_LOCAL_ORIGINS, *_APP_ORIGINS, *_listed_in("LITELLM_CORS_ORIGINS")]
        self._origins += [
            origin
            for entry in named
            for origin in ([entry] if "://" in entry else [f"*://{entry}", f"*://{entry}:*", entry])
        ]
        # Not those of other schemes: chrome-extension://* says nothing about hosts.
        web = (entry.removeprefix("http://").removeprefix("https://") for entry in named)
        self._hosts = [_without_port(entry) for entry in web if "://" not in entry]

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        headers = {name: value.decode("latin-1") for name, value in scope.get("headers", ())}
        host, origin = (headers.get(name, "").lower() for name in (b"host", b"origin"))
        is_own_page = origin in ("", f"http://{host}", f"https://{host}")
        if not (is_own_page or _matches(origin, self._origins)):
            await _refuse(scope, send, f"the origin {origin[:200]!r}")
        elif not (_is_local(name := _without_port(host)) or _matches(name, self._hosts)):
            await _refuse(scope, send, f"the host {name[:200]!r}")
        else:
            await self._app(scope, receive, send)


def _listed_in(variable: str) -> list[str]:
    entries = os.environ.get(variable, "").strip().strip("\"'").lower().split(",")
    return [entry.strip().rstrip("/") for entry in entries if entry.strip()]


def _matches(text: str, patterns: Sequence[str]) -> bool:
    return any(re.fullmatch(re.escape(p).replace(r"\*", ".*"), text) for p in patterns)


def _without_port(host: str) -> str:
    return re.sub(r":(\d*|\*)$", "", host).strip("[]")


def _is_local(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        is_ours = host in ("", "localhost", socket.gethostname().lower())
        return is_ours or host.endswith(_LOCAL_DOMAINS)
    if address.is_loopback or address.is_unspecified or any(address in net for net in _PRIVATE):
        return True
    try:  # Only an address of this machine can be bound.
        with socket.socket(socket.AF_INET6 if address.version == 6 else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


async def _refuse(scope: Any, send: Any, what: str) -> None:
    if scope["type"] == "websocket":  # The server answers this with a 403.
        await send({"type": "websocket.close"})
        return
    message = (
        f"This proxy asks for no key, so it refuses requests with {what}. To let them pass, name "
        f"it in {ORIGINS_VARIABLE}, or set LITELLM_MASTER_KEY."
    )
    body = json.dumps({"error": {"message": message, "type": "permission_error", "code": "403"}})
    headers = [(b"content-type", b"application/json")]
    await send({"type": "http.response.start", "status": 403, "headers": headers})
    await send({"type": "http.response.body", "body": body.encode()})
