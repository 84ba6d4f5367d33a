"""An embedding call, and Ollama's answer to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import ContextWindowError, InvalidRequestError, ReplyError
from ..ollama.models import ServedModel
from ..ollama.wire import Json, number_of
from ..settings import Settings
from . import values
from .context import permitted_window
from .options import read_keep_alive, read_options, runner_options
from .summary import Report


@dataclass(frozen=True, slots=True)
class Embeddings:
    vectors: list[list[float]]
    prompt_tokens: int
    report: Report
    model: ServedModel


def read_embed_request(texts: object, params: Mapping[str, Any], settings: Settings) -> Json:
    """The body for /api/embed, but for the model's name."""
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InvalidRequestError(
            "`input` must be a string or a list of strings. Ollama takes no token ids; "
            "in LangChain, pass check_embedding_ctx_length=False."
        )
    options = {**runner_options(settings), **read_options(params)}
    if "num_ctx" in options:
        options["num_ctx"] = permitted_window(options["num_ctx"], settings)
    body: Json = {
        "input": list(texts),
        "truncate": values.switch("truncate", params.get("truncate", False)),
        "options": options or None,
        "keep_alive": read_keep_alive(params.get("keep_alive")),
    }
    if "dimensions" in params:
        body["dimensions"] = values.positive("dimensions", params["dimensions"])
    return {name: value for name, value in body.items() if value is not None}


def read_embeddings(answer: Json, expected: int, report: Report, model: ServedModel) -> Embeddings:
    vectors = answer.get("embeddings") or []
    if not isinstance(vectors, list) or len(vectors) != expected:
        raise ReplyError(f"Ollama did not return one embedding for each of the {expected} inputs.")
    report.load_time = number_of(answer.get("load_duration")) / 1e9
    return Embeddings(vectors, number_of(answer.get("prompt_eval_count")), report, model)


def explain_overflow(error: ContextWindowError) -> ContextWindowError:
    return ContextWindowError(
        f"{error} Split the text, pass a larger num_ctx if the model allows it, or pass "
        "truncate=True to embed its start."
    )
