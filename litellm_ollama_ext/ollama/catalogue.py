"""What one host has installed and loaded, and what its models can do. All of it is cached."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import CorvidOllamaError
from ..recent import Recent
from .client import OllamaClient
from .connection.endpoint import Endpoint
from .models import ListedModel, ModelFacts, ModelNotes, ServerNotes, read_listing, read_version
from .probe import Probe
from .wire import Json, mapping_of, text_of

PROBE_TIMEOUT = 5.0
_PING_TIMEOUT = 1.5
_MAX_MODELS = 256
_SHOWN_AS_IT_IS = ("details", "capabilities", "template", "system", "parameters", "remote_host")


class Catalogue:
    def __init__(
        self, client: OllamaClient, on_outcome: Callable[[Probe[Any], Endpoint], None]
    ) -> None:
        self._client = client
        self._on_outcome = on_outcome
        self.server = ServerNotes()
        self.version = Probe(partial(self._ask_version, PROBE_TIMEOUT), 600, on_outcome)
        self.ping = Probe(partial(self._ask_version, _PING_TIMEOUT), 1, on_outcome)
        """Whether the server answers at all."""
        self.installed = Probe(partial(self._ask_listing, "/api/tags"), 30, on_outcome)
        self.running = Probe(partial(self._ask_listing, "/api/ps"), 10, on_outcome)
        self._facts: Recent[str, Probe[ModelFacts]] = Recent(_MAX_MODELS)
        self._notes: Recent[str, ModelNotes] = Recent(_MAX_MODELS)
        self._first_names: Recent[str, str] = Recent(_MAX_MODELS)
        self._shown: Recent[str, Json] = Recent(_MAX_MODELS)
        self._digests: Recent[str, dict[str, str]] = Recent(_MAX_MODELS)
        """Each model's latest digest in each listing."""

    def facts(self, key: str, name: str) -> Probe[ModelFacts]:
        return self._facts.get_or_make(
            key, lambda: Probe(partial(self._ask_facts, key, name), 300, self._on_outcome)
        )

    def known_facts(self, key: str) -> ModelFacts | None:
        probe = self._facts.get(key)
        return probe.answer if probe else None

    def description(self, key: str) -> Json:
        """What a stand-in has to say in order to pass for this host and model."""
        return {"version": self.version.answer, "show": self._shown.get(key) or {}}

    def runner_of(self, key: str) -> str:
        """Names that share their weights share a runner, which goes by the first that we met."""
        facts = self.known_facts(key)
        if not (facts and facts.weights):
            return key
        return self._first_names.get_or_make(facts.weights, lambda: key)

    def listed(self, key: str) -> ListedModel | None:
        return (self.installed.answer or {}).get(key)

    def notes(self, key: str) -> ModelNotes:
        return self._notes.get_or_make(key, ModelNotes)

    def forget(self, key: str) -> None:
        """The model was pulled, deleted or found missing."""
        self._facts.discard(key)
        self._notes.discard(key)
        self.installed.expire()
        self.running.expire()

    def expire_after_outage(self, key: str, error: CorvidOllamaError) -> None:
        """A request for the model failed. See `Probe.expire_after_outage`."""
        for probe in (self.version, self.installed, self.running, self._facts.get(key)):
            if probe:
                probe.expire_after_outage(error)

    async def _ask_version(self, timeout: float, endpoint: Endpoint) -> str:
        body = await self._client.fetch(endpoint, "GET", "/api/version", timeout=timeout)
        version = text_of(body.get("version"))
        self.server.version = read_version(version)
        return version

    async def _ask_listing(self, path: str, endpoint: Endpoint) -> dict[str, ListedModel]:
        body = await self._client.fetch(endpoint, "GET", path, timeout=PROBE_TIMEOUT)
        listing = read_listing(body)
        for key, model in listing.items():
            self._note_digest(key, path, model.digest)
        return listing

    def _note_digest(self, key: str, path: str, digest: str) -> None:
        """/api/ps lists a replaced model's old digest for as long as that one is loaded."""
        digests = self._digests.get_or_make(key, dict)
        if digest != digests.get(path, next(iter(digests.values()), digest)):
            self._notes.discard(key)
            if facts := self._facts.get(key):
                facts.expire()
        digests[path] = digest

    async def _ask_facts(self, key: str, name: str, endpoint: Endpoint) -> ModelFacts:
        body = {"model": name}
        show = await self._client.fetch(endpoint, "POST", "/api/show", body, timeout=PROBE_TIMEOUT)
        facts = ModelFacts.from_show(show)
        self._shown.put(key, _essentials(show))
        if self.known_facts(key) not in (None, facts):
            self._notes.discard(key)
        return facts


def _essentials(show: Json) -> Json:
    """Without the licence, the tensors and the path of the weights."""
    instructions = re.findall(r"^(?:PARSER|RENDERER) .+$", text_of(show.get("modelfile")), re.M)
    info = mapping_of(show.get("model_info"))
    return {
        **{key: show[key] for key in _SHOWN_AS_IT_IS if key in show},
        "modelfile": "\n".join(instructions),
        "model_info": {key: info[key] for key in info if key.endswith(".context_length")},
    }
