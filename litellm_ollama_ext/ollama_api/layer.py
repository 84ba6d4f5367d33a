"""The ASGI layer around the proxy: which requests are Ollama's, and who may make them.

It checks no key itself, except the master key. Every request leads to one that the proxy's own
routes answer with the client's headers, and their refusal is ours.
"""

import contextlib
import hmac
import json
import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

from ..errors import CorvidOllamaError, InvalidRequestError, ModelNotFoundError
from ..fleet.destinations import SENDER_HEADER
from ..ollama.connection.endpoint import Endpoint
from ..ollama.names import parse_model_name
from ..ollama.wire import Json, objects_of, text_of
from . import failures, listings
from .asgi import App, Client, ClientLeftError
from .context import RouteContext, route_context
from .failures import RouteError
from .forwarding import forward, host_for
from .inference import TRANSLATORS, Inference
from .targets import Proxy, Target, resolve, starred_part
from .translation import UntranslatableError, read_body, read_model

_LISTINGS = ("/api/version", "/api/tags", "/api/ps")
_MANAGEMENT = re.compile(
    r"/api/(pull|push|create|copy|delete|me|signout|status|(blobs|user|experimental)/.+)"
)
# Ollama has these too. Under the secret prefix the proxy serves them, with each model as itself.
_PROXYS_OWN = re.compile(r"/v1/(chat/completions|completions|embeddings|responses|messages)(/.*)?")
_LOOP_DETECTED = 508


class OllamaApi:
    """`secret` is a key that may stand before the path, for clients that can send no header."""

    def __init__(
        self, app: App, proxy: Proxy, *, has_root: bool = False, secret: str | None = None
    ) -> None:
        self._app, self._proxy, self._has_root, self._secret = app, proxy, has_root, secret

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        client = Client(self._app, scope, receive, send)
        _, first, rest = [*client.path.split("/", 2), "", ""][:3]
        has_secret = False
        if self._secret and first.startswith("sk-"):
            if not (has_secret := _is_same(first, self._secret)):
                return await client.answer({"error": "unauthorized"}, 401)
            client.path = f"/{rest.lstrip('/')}"
            client.use_key(self._secret)
        elif not self._is_ollamas(client.path):
            return await self._app(scope, receive, send)
        with contextlib.suppress(ClientLeftError):
            await _Request(client, self._proxy, serves_as_named=has_secret).serve()
        return None

    def _is_ollamas(self, path: str) -> bool:
        is_translated = path in (*TRANSLATORS, *_LISTINGS, "/api/show")
        return (
            is_translated or bool(_MANAGEMENT.fullmatch(path)) or (self._has_root and path == "/")
        )


class _Request:
    def __init__(self, client: Client, proxy: Proxy, *, serves_as_named: bool) -> None:
        self._client, self._proxy, self._serves_as_named = client, proxy, serves_as_named

    async def serve(self) -> None:
        client = self._client
        try:
            await self._route()()
        except (RouteError, CorvidOllamaError) as error:
            failure = error if isinstance(error, RouteError) else failures.of_our_error(error)
            if client.has_answer:
                await client.write_line({"error": str(failure)}, is_last=True)
            else:
                await client.answer({"error": str(failure)}, failure.status)

    def _route(self) -> Callable[[], Awaitable[None]]:
        method, path = self._client.method, self._client.path
        sender = self._client.header(SENDER_HEADER)
        if sender and sender == self._proxy.default_access().sender:
            raise RouteError(_LOOP_DETECTED, failures.LOOP)
        if method == "OPTIONS" or _PROXYS_OWN.fullmatch(path):
            return self._pass_to_proxy
        if path in (*TRANSLATORS, "/api/show"):
            return self._post if method == "POST" else self._refuse_method
        if path in (*_LISTINGS, "/", "/v1/models"):
            return self._get if method in ("GET", "HEAD") else self._refuse_method
        return self._forward

    async def _refuse_method(self) -> None:
        await self._client.answer("405 method not allowed", 405)

    async def _pass_to_proxy(self) -> None:
        token = route_context.set(RouteContext(self._serves_as_named))
        try:
            await self._client.pass_to_proxy()
        finally:
            route_context.reset(token)

    async def _get(self) -> None:
        client, core, offered = self._client, self._proxy.core(), await self._offered()
        body: Json | str = "Ollama is running"
        if client.path == "/api/version":
            body = await listings.version(core, self._proxy.default_access())
        elif client.path == "/api/ps":
            body = await listings.running(core, offered)
        elif client.path == "/api/tags":
            body = await listings.tags(core, offered)
        elif client.path == "/v1/models":
            models = (await listings.tags(core, offered))["models"]
            entry = {"object": "model", "created": 0, "owned_by": "library"}
            body = {"object": "list", "data": [{"id": m["name"], **entry} for m in models]}
        await client.answer(body)

    async def _post(self) -> None:
        content = b"".join([piece async for piece in self._client.pieces()])
        try:
            body = read_body(content)
            name = read_model(body)
            if self._client.path == "/api/show":
                return await self._show(name, body)
            group = self._group(name)
            inference = Inference(self._client, body, group, serves_as_named=self._serves_as_named)
            if not inference.has_nothing_to_do:
                return await inference.serve()
            await self._permitted(name)
            await inference.answer({})
        except UntranslatableError as error:
            if error.is_our_refusal and not await self._is_master():
                raise
            await self._check_master("" if error.is_our_refusal else f" with {error}")
            await self._forward_to_model(content)
        except InvalidRequestError:
            await self._offered()  # Whoever has no key learns only that.
            raise
        return None

    async def _show(self, name: str, body: Json) -> None:
        target = (await self._permitted(name))[0]
        try:
            described = await listings.show(self._proxy.core(), target, body)
        except CorvidOllamaError as error:
            if self._proxy.has_fallback(target.name):  # A chat would be answered all the same.
                described = listings.described_by_litellm(target)
            elif isinstance(error, ModelNotFoundError):
                raise failures.not_found(target.model or name) from None
            else:
                raise
        await self._client.answer(described)

    async def _forward(self) -> None:
        await self._check_master()
        await forward(self._client, self._default_host())

    async def _forward_to_model(self, content: bytes) -> None:
        """To the deployment's own host, and with its model in place of an alias."""
        body, endpoint = read_body(content), self._default_host()
        target = next((each for each in self._group(read_model(body)) if each.model), None)
        if target and target.model:
            name = parse_model_name(target.model)
            endpoint = await host_for(self._proxy.core(), name, target.access())
            if target.is_alias or endpoint.is_cloud:
                body["model"] = name.wire_name(to_cloud=endpoint.is_cloud)
                content = json.dumps(body).encode()
        await forward(self._client, endpoint, content)

    def _default_host(self) -> Endpoint:
        hosts = self._proxy.core().destinations.for_listing(self._proxy.default_access())
        return min(hosts, key=lambda host: host.is_cloud)

    async def _check_master(self, cause: str = "") -> None:
        if not await self._is_master():
            raise RouteError(
                403,
                f"A request to {self._client.path}{cause} goes to Ollama unchanged, past the "
                "proxy's limits, so it needs the master key.",
            )

    async def _is_master(self) -> bool:
        """Everyone is, on a proxy that asks for no key. Raises if the client has no valid one."""
        await self._offered()
        if master_key := self._proxy.master_key():
            scheme, _, key = self._client.header("authorization").partition(" ")
            return scheme.lower() == "bearer" and _is_same(key.strip(), master_key)
        return not self._proxy.has_other_logins()

    def _targets(self) -> list[Target]:
        targets = self._proxy.targets()
        if not self._serves_as_named:
            return targets
        own = [target for target in targets if not target.is_alias]
        return [Target("*", "*", self._proxy.default_access), *own]

    def _group(self, name: str) -> list[Target]:
        return resolve(name, self._targets(), self._proxy.prefix)

    async def _permitted(self, name: str) -> list[Target]:
        """The group that serves a name which the client's key may use."""
        if group := resolve(name, await self._offered(), self._proxy.prefix):
            whole = self._group(name)  # A wildcard must not reveal a name that is closed to it.
            if whole and whole[0].name == group[0].name and whole[0].model == group[0].model:
                return group
        raise failures.not_found(name)

    async def _offered(self) -> list[Target]:
        """What the client's key may use, wildcards last. Raises if the proxy refuses the key."""
        answer = await self._client.ask_proxy("/v1/models?return_wildcard_routes=true")
        if answer.status != 200:
            raise failures.of_answer(answer)
        targets = self._targets()
        if self._serves_as_named:
            return targets
        names = [text_of(model.get("id")) for model in objects_of(answer.json().get("data"))]
        configured = {target.name for target in targets}
        offered = [target for target in targets if target.name in names]
        wildcards = [target for target in offered if "*" in target.name]
        for name in (name for name in names if name not in configured and "*" not in name):
            # LiteLLM's list of what a wildcard of ours stands for may be old. We make a new one.
            if not any(
                t.model and "*" in t.model and starred_part(t.name, name) for t in wildcards
            ):
                hosted = Target(name, None, self._proxy.default_access)
                offered.append(replace(next(iter(self._group(name)), hosted), name=name))
        return sorted(offered, key=lambda target: "*" in target.name)


def _is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
