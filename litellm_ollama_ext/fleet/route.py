"""The hosts that one request may use: which suit it now, and what each failure means. No I/O."""

import difflib
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from enum import IntEnum, auto

from .. import errors
from ..ollama.connection.endpoint import Endpoint
from ..ollama.connection.tls import TlsError
from ..ollama.models import ModelFacts, ServedModel
from ..ollama.names import ModelName
from .destinations import MISSING_KEY
from .hosts.host import Host
from .hosts.traffic import Flight

# These say that the host is faulty, whatever the request.
_HOST_FAULTS = (errors.HostError, errors.RequestTimeoutError)
# These say nothing against the request, so another host may serve it.
_WORTH_ANOTHER_HOST = (
    *_HOST_FAULTS,
    errors.ModelNotFoundError,
    errors.AuthenticationError,
    errors.OverloadedError,
    errors.IncompleteReplyError,
)


class _ErrorRank(IntEnum):
    """How much an error tells the caller, from least to most."""

    UNREACHABLE = auto()
    LACKS_MODEL = auto()
    WRONG_KEY = auto()  # It must not hide that another host is only busy.
    UNREACHABLE_WITH_MODEL = auto()
    OTHER = auto()


@dataclass(frozen=True, slots=True)
class Candidate:
    """A host on a route, with what it takes to ask it for the model."""

    host: Host
    endpoint: Endpoint
    model: ModelName

    @property
    def wire_name(self) -> str:
        return self.model.wire_name(to_cloud=self.endpoint.is_cloud)

    @property
    def runs_on_host(self) -> bool:
        catalogue, key = self.host.catalogue, self.model.key
        facts, listed = catalogue.known_facts(key), catalogue.listed(key)
        is_alias = (facts and facts.is_remote) or (listed and listed.is_cloud)
        return not (self.model.is_cloud or self.endpoint.is_cloud or is_alias)

    @property
    def runner(self) -> str:
        return self.host.catalogue.runner_of(self.model.key)

    @property
    def is_missing(self) -> bool:
        """Whether Ollama lacks the model. A 404 counts only from a host that answers /api/ps,
        since a gateway gives one for any route that it lacks."""
        catalogue = self.host.catalogue
        error = catalogue.facts(self.model.key, self.wire_name).error
        return isinstance(error, errors.ModelNotFoundError) and not catalogue.running.error

    def describe(self) -> ServedModel:
        """The model, from cached answers. Asks no host."""
        catalogue, key = self.host.catalogue, self.model.key
        return ServedModel(
            name=self.wire_name,
            facts=catalogue.known_facts(key) or ModelFacts(),
            notes=(notes := catalogue.notes(key)),
            lessons=notes.sightings.lessons(),
            is_cloud=not self.runs_on_host,
            loaded_window=self.host.memory.residency.windows.get(self.runner),
            server=catalogue.server,
        )

    def seconds_queued_in_ollama(self, flight: Flight) -> float:
        """How long an attempt with no line yet has waited in Ollama behind others of ours."""
        traffic = self.host.memory.traffic
        if flight.last_line_at or not self.runs_on_host:
            return 0
        is_queued = traffic.is_queued_in_ollama(flight)
        return time.monotonic() - flight.sent_at if is_queued else flight.waited

    def sending(self, window: int | None, keep_alive: object) -> AbstractContextManager[Flight]:
        """Wraps an attempt. One for a cloud model says nothing about the host's memory."""
        if not self.runs_on_host:
            return nullcontext(Flight(self.runner, window))
        return self.host.memory.sending(self.model.key, window, self.endpoint, keep_alive)


class Route:
    def __init__(self, model: ModelName, endpoints: Mapping[Host, Endpoint]) -> None:
        self.model = model
        self.candidates = {
            host: Candidate(host, endpoint, model) for host, endpoint in endpoints.items()
        }
        self.has_choice = len(endpoints) > 1 and not model.is_cloud
        """Whether any host will do. A cloud model's hosts are tried in order."""
        self.queue_seconds = 0.0
        self._failures: dict[Host, errors.CorvidOllamaError] = {}

    @property
    def untried(self) -> list[Host]:
        return [host for host in self.candidates if host not in self._failures]

    @property
    def is_unlisted(self) -> bool:
        """Whether no host lists the model. A host that has just answered 404 does not count."""
        return not any(
            host.has_model(self.model.key)
            and not isinstance(self._failures.get(host), errors.ModelNotFoundError)
            for host in self.candidates
        )

    def suitable(self) -> list[Host]:
        """The best of the hosts that have not failed in this round.

        Best are the responsive hosts that have the model, then those that have not said whether
        they do, and then slow or resting hosts that have it.
        """
        if not self.has_choice:
            return [min(self.untried, key=lambda host: host.is_hanging)]
        key, eligible = self.model.key, self._eligible()
        responsive = [host for host in eligible if host.is_responsive]
        return (
            [host for host in responsive if host.has_model(key)]
            or [host for host in responsive if host.has_model(key) is None]
            or [host for host in eligible if host.has_model(key)]
            or responsive
            or eligible
            or self.untried
        )

    def may_stay_on(self, host: Host) -> bool:
        """A slow answer to a probe is no reason to give up a slot that is held there."""
        return host in self.suitable() or (host in self._eligible() and not host.is_cooling_down)

    def has_alternative(self, candidate: Candidate) -> bool:
        return any(
            host is not candidate.host and not host.is_cooling_down for host in self._eligible()
        )

    def note_failure(self, candidate: Candidate, error: errors.CorvidOllamaError) -> None:
        host = candidate.host
        self._failures[host] = error
        if isinstance(error, errors.ModelNotFoundError):
            host.catalogue.forget(self.model.key)
        if self.has_choice and isinstance(error, _HOST_FAULTS):
            host.start_cooldown(candidate.endpoint)

    def can_fail_over(self, error: errors.CorvidOllamaError) -> bool:
        """Whether another host is worth trying at once after this error."""
        if not self.has_choice:
            # The cloud is asked directly only if the relay is not there, or is not signed in.
            is_signed_out = type(error) is errors.AuthenticationError
            return (_is_unreachable(error) or is_signed_out) and bool(self.untried)
        lacks_memory = isinstance(error, errors.ContextWindowError) and error.lacks_memory
        return (isinstance(error, _WORTH_ANOTHER_HOST) or lacks_memory) and bool(self._eligible())

    def clear_failures(self) -> None:
        """Start a new round, in which every host may be tried again."""
        self._failures = {}

    def error_to_raise(self) -> errors.CorvidOllamaError:
        """The most informative error of a round in which no host served."""
        host, error = max(reversed(self._failures.items()), key=self._error_rank)
        if _is_unreachable(error):
            if host.has_answered:  # The server is probably restarting.
                return errors.HostUnavailableError(str(error))
            if self.model.is_cloud and not self.candidates[host].endpoint.is_cloud:
                return errors.AuthenticationError(f"{error} {MISSING_KEY}")
        return error

    def advice_for_missing_model(self) -> str:
        listings = [host.catalogue.installed.answer or {} for host in self.candidates]
        names = {key: model.name for listing in listings for key, model in listing.items()}
        names.pop(self.model.key, None)
        # Compared without their tags, since a shared ":latest" makes any two names look alike.
        stems = {key: key.rpartition(":")[0] for key in names}
        wanted = self.model.key.rpartition(":")[0]
        close = difflib.get_close_matches(wanted, set(stems.values()), cutoff=0.7)
        near = [names[key] for stem in close for key in names if stems[key] == stem]
        hint = f"Did you mean {' or '.join(near[:3])}? " if near else ""
        return f"{hint}To install the model, run `ollama pull {self.model.given}`."

    def _eligible(self) -> list[Host]:
        # A listing can be stale, so if no host lists the model, every host is still tried.
        if self.is_unlisted or not self.has_choice:
            return self.untried
        return [host for host in self.untried if host.has_model(self.model.key) is not False]

    def _error_rank(self, failure: tuple[Host, errors.CorvidOllamaError]) -> _ErrorRank:
        match failure:
            case _, errors.ModelNotFoundError():
                return _ErrorRank.LACKS_MODEL
            case host, errors.HostUnreachableError():
                has_model = self.has_choice and host.has_model(self.model.key)
                return _ErrorRank.UNREACHABLE_WITH_MODEL if has_model else _ErrorRank.UNREACHABLE
            case _, errors.AuthenticationError():
                return _ErrorRank.WRONG_KEY
        return _ErrorRank.OTHER


def _is_unreachable(error: errors.CorvidOllamaError) -> bool:
    """A host with a bad certificate is reachable, and a retry would not help."""
    return isinstance(error, errors.HostUnreachableError) and not isinstance(error, TlsError)
