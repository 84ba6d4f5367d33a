"""An embedding call, and Ollama's answer to it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import hypot, inf
from typing import Any

from .chat.prompt.tokens import estimate_text
from .chat.prompt.windows import permitted_window, usable_ceiling
from .chat.reply.report import Report
from .chat.request import values
from .chat.request.options import (
    has_ollamas_defaults,
    read_keep_alive,
    read_options,
    runner_options,
)
from .errors import (
    ContextWindowError,
    HostUnavailableError,
    InvalidRequestError,
    OutOfMemoryError,
    ReplyError,
)
from .notices import Code, Notice, Outcome, Reason
from .ollama.error_texts import may_be_about_empty_text
from .ollama.models import ServedModel
from .ollama.wire import Json, read_counts
from .settings import Settings

# A text has to fit the batch as well as the window, and this is the most that Ollama gives unasked.
_DEFAULT_BATCH = 2048
_HOPELESS = 4  # No estimate is off by this factor.
_MAX_NAMED = 10


@dataclass(frozen=True, slots=True)
class Embeddings:
    vectors: list[list[float]]
    prompt_tokens: int
    report: Report
    model: ServedModel


class Embedding:
    """One embedding request across its attempts."""

    def __init__(self, texts: object, params: Mapping[str, Any], settings: Settings) -> None:
        self.report = Report()
        self._texts = _read_texts(texts)
        self._settings = settings
        self._options = {**runner_options(settings), **read_options(params)}
        if "num_ctx" in self._options:
            self._options["num_ctx"] = permitted_window(self._options["num_ctx"], settings)
        uses_ollamas_defaults = has_ollamas_defaults(params)
        truncates = values.boolean("truncate", params.get("truncate", uses_ollamas_defaults))
        self._cuts_after_growth = truncates and uses_ollamas_defaults
        self._fields: Json = {"truncate": truncates and not uses_ollamas_defaults}
        if (keep_alive := read_keep_alive(params.get("keep_alive"))) is not None:
            self._fields["keep_alive"] = keep_alive
        if "dimensions" in params:
            self._fields["dimensions"] = values.positive("dimensions", params["dimensions"])
        self._reason: Reason | None = None
        self._needed = 0
        """The window that the texts call for, once Ollama has refused them."""
        self._memory_ceilings: dict[str, int] = {}
        """By host: the largest window worth trying, after a larger one ran out of memory."""

    def window_for(self, model: ServedModel) -> int | None:
        return model.in_force(self._options_for(model).get("num_ctx"))

    def begin(self, model: ServedModel, host: str) -> Json:
        """The body of the next attempt."""
        options = self._options_for(model)
        model.notes.grown_window = self._grown(model) or model.notes.grown_window
        self.report.num_ctx = options.get("num_ctx")
        self.report.begin_attempt(host, self._reason)
        self._reason = None
        body = {"model": model.name, "input": self._texts, **self._fields}
        return body | {"options": options} if options else body

    def adapt_or_raise(
        self, error: InvalidRequestError | OutOfMemoryError, model: ServedModel
    ) -> None:
        """After a refusal, prepare to go again, or raise if no change would help."""
        if isinstance(error, OutOfMemoryError) and self._needed > _DEFAULT_BATCH:
            self._needed = self._memory_ceilings[self.report.host] = self._needed // 2
            self._reason = Reason.WINDOW_SHRUNK
            return
        if may_be_about_empty_text(error):
            self._refuse_empty(range(len(self._texts)), model)
        if not isinstance(error, ContextWindowError):
            raise error
        self._grow(model, error)
        self._reason = Reason.WINDOW_GROWN

    def _grow(self, model: ServedModel, error: ContextWindowError) -> None:
        ceiling = self._options.get("num_ctx") or usable_ceiling(model, self._settings)
        ceiling = min(ceiling, model.trained_length or ceiling, self._options.get("num_batch", inf))
        memory_ceiling = self._memory_ceilings.get(self.report.host)
        ceiling = min(ceiling, memory_ceiling or ceiling)
        longest = max(map(estimate_text, self._texts), default=0)
        # A text that should have fitted shows that the server's default window is smaller still.
        by_default = min(_DEFAULT_BATCH, ceiling / 2 if longest < ceiling else inf)
        tried = self._grown(model) or min(by_default, model.facts.num_ctx or inf)
        is_hopeless = model.is_cloud or longest > _HOPELESS * ceiling
        if is_hopeless or tried >= ceiling:
            if self._fields["truncate"] or not self._cuts_after_growth:
                overflow = ContextWindowError(
                    f"{error} Split the text, or pass truncate=True to embed its start."
                )
                overflow.lacks_memory = memory_ceiling is not None
                raise overflow from None
            self._fields["truncate"] = True
            self.report.warn(Notice(Code.PROMPT_CUT, "A text was cut to fit the window."))
            if model.is_cloud or tried >= ceiling:
                return
        self._needed = ceiling if "num_ctx" in self._options else int(2 * tried)
        while self._needed < longest:
            self._needed *= 2
        self._needed = min(self._needed, ceiling)

    def read(self, answer: Json, model: ServedModel) -> Embeddings:
        vectors, expected = answer.get("embeddings") or [], len(self._texts)
        if not isinstance(vectors, list) or len(vectors) != expected:
            raise ReplyError(
                f"Ollama did not return one embedding for each of the {expected} inputs."
            )
        self._check(vectors, model)
        if vectors and "dimensions" in self._fields:
            vectors = self._sized(vectors, self._fields["dimensions"], model)
        counts = read_counts(answer)
        self.report.load_time = counts.load_seconds
        self.report.total_prompt_tokens = counts.prompt_tokens
        self.report.set_outcome(Outcome.FIXED)
        return Embeddings(vectors, counts.prompt_tokens, self.report, model)

    def _check(self, vectors: Sequence[Any], model: ServedModel) -> None:
        norms = list(map(_norm, vectors))
        for at, vector in enumerate(vectors):
            if norms[at] is None or len(vector) != len(vectors[0]):
                raise ReplyError(
                    f"Ollama's embedding of {_named([at])} is no list of numbers, or differs in "
                    "size from the others. Check what stands between you and Ollama."
                )
        if spoilt := [at for at, norm in enumerate(norms) if not 0 < (norm or 0) < inf]:
            self._refuse_empty(spoilt, model)
            raise HostUnavailableError(
                f"Ollama returned only zeros, or a value that is not finite, for {_named(spoilt)}. "
                "It does so under load: send fewer texts at once."
            )

    def _refuse_empty(self, suspects: Iterable[int], model: ServedModel) -> None:
        if empty := [at for at in suspects if not self._texts[at]]:
            raise InvalidRequestError(
                f"{model.name} cannot embed an empty string. Leave out {_named(empty)}."
            ) from None

    def _sized(
        self, vectors: list[list[float]], asked: int, model: ServedModel
    ) -> list[list[float]]:
        size = len(vectors[0])
        if size > asked:  # Older servers and some gateways ignore the field.
            vectors = [vector[:asked] for vector in vectors]
            self._check(vectors, model)
            text = f"The server ignored `dimensions`, so its vectors of {size} were cut to {asked}."
            self.report.warn(Notice(Code.DIMENSIONS_CUT, text))
            return list(map(_normalised, vectors))
        if size < asked <= (model.facts.embedding_length or 0):
            raise ReplyError(
                f"Ollama returned {size} dimensions where {asked} were asked for. "
                "Check what stands between you and Ollama."
            )
        if size < asked:
            text = f"`dimensions` is {asked}, but {model.name} has only {size}."
            self.report.warn(Notice(Code.DIMENSIONS_UNAVAILABLE, text))
        return vectors

    def _grown(self, model: ServedModel) -> int:
        """A window that we grew is kept while it is loaded, since any other would reload."""
        grown = model.notes.grown_window
        return max(self._needed, grown if grown and grown == model.loaded_window else 0)

    def _options_for(self, model: ServedModel) -> Json:
        if not (grown := self._grown(model)):
            return self._options
        return {"num_ctx": grown, "num_batch": grown, **self._options}


def _norm(vector: object) -> float | None:
    """None for anything but a list of numbers."""
    try:
        return hypot(*vector) if vector and isinstance(vector, list) else None
    except (TypeError, OverflowError):
        return None


def _normalised(vector: list[float]) -> list[float]:
    norm = hypot(*vector)
    return [value / norm for value in vector]


def _named(positions: Sequence[int]) -> str:
    names, rest = [f"`input[{at}]`" for at in positions[:_MAX_NAMED]], len(positions) - _MAX_NAMED
    return ", ".join(names) + (f" and {rest} more" if rest > 0 else "")


def _read_texts(texts: object) -> list[str]:
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InvalidRequestError(
            "`input` must be a string or a list of strings. Ollama takes no token ids; "
            "in LangChain, pass check_embedding_ctx_length=False."
        )
    return list(texts)
