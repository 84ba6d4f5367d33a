"""Ollama's refusals and failures, turned into our errors.

Ollama's statuses say little (a mistyped option is a 500, like a crash), so the text decides first.
"""

import json
import re
import time
from email.utils import parsedate_to_datetime

import httpx

from .. import errors
from ..addresses import OLLAMA_PORT
from .endpoint import Endpoint
from .wire import Json, mapping_of, number_of, text_of

_LONGEST_QUOTE = 600


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


_PARSER_FAILED = _any_of(
    r"^(unexpected )?EOF$",
    "XML syntax error",
    "^failed to parse (JSON|XML|tool)",
    "error parsing tool call",
    "invalid tool call arguments",
)
_PROMPT_TOO_LONG = _any_of(
    "exceeds the (available )?context", "longer than the context length", "prompt (is )?too long"
)
_OUT_OF_MEMORY = _any_of(
    "out[ -]of[ -](device )?memory",
    "(cuda|hip)Malloc failed",
    "failed to allocate",
    "allocation failed",
    "(not enough|insufficient) memory",
    "Out_?Of_?(Device|Host)_?Memory",
    "requires more system memory",
    "memory layout cannot be allocated",
)
_RUNNER_DIED = _any_of(
    "runner has unexpectedly stopped",
    "process has terminated",
    "process no longer running",
    "error was encountered while running the model",
    "timed out waiting for llama",
    "model failed to load",
    "server busy",
)
_CALLERS_MISTAKE = _any_of(
    r'^option ".*" must be', "^invalid format", "input is not supported", "does not support"
)
_QUOTA_SPENT = _any_of("quota", "usage limit", "(daily|weekly|monthly|hourly) limit", "credits")
_LACKS_CAPABILITY = re.compile(r"does not support (tools|thinking)")
_MODEL_OUTPUT = re.compile(r"raw='.*'(?=, err=)|raw='.*", re.DOTALL)


class ParserError(errors.ToolCallError):
    """Ollama's own parser could not read the call that the model wrote."""


class CapabilityError(errors.InvalidRequestError):
    def __init__(self, message: str, capability: str = "") -> None:
        super().__init__(message)
        self.capability = capability


class ConnectionLostError(errors.HostUnavailableError):
    """The connection broke after it was made."""


def refusal(endpoint: Endpoint, response: httpx.Response, body: bytes) -> errors.CorvidOllamaError:
    """The error for a response with a status other than 200."""
    text = body.decode(errors="replace")
    retry_after = _seconds(response.headers.get("retry-after"))
    return reported(
        endpoint, _object_in(text) or {"error": text}, response.status_code, retry_after
    )


def reported(
    endpoint: Endpoint, body: Json, status: int = 500, retry_after: float | None = None
) -> errors.CorvidOllamaError:
    """The error for an `{"error": ...}` body, or such a line in a stream."""
    text, detail = _unwrap(body)
    # Parser errors quote the model's arguments, which must not travel into logs.
    text = _MODEL_OUTPUT.sub("raw=...", endpoint.redact(text.strip()))[:_LONGEST_QUOTE]
    said = (
        f"Ollama at {endpoint.address.url} answered: {text or f'HTTP {status}'}".rstrip(".") + "."
    )

    if status in (401, 403):
        return _denial(endpoint, status, said, text, text_of(body.get("signin_url")))
    if status == 402 or (status == 429 and _QUOTA_SPENT.search(text)):
        return errors.QuotaError(f"{said} Wait for the limit to reset, or use a local model.")
    if status == 429:
        return errors.RateLimitedError(f"{said} Try again later.", retry_after)
    if status == 404:
        return errors.ModelNotFoundError(said)
    if status == 500 and _PARSER_FAILED.search(text):
        return ParserError(f"{said} Its parser could not read the model's tool call.")
    if _PROMPT_TOO_LONG.search(text):
        tokens, window = number_of(detail.get("n_prompt_tokens")), number_of(detail.get("n_ctx"))
        return errors.ContextWindowError(said, tokens or None, window or None)
    if lacking := _LACKS_CAPABILITY.search(text):
        return CapabilityError(said, lacking[1])
    if "does not support embeddings" in text:  # Its own advice is for llama-server's users.
        return errors.InvalidRequestError(
            "This model does not support embeddings. Use an embedding model."
        )
    if 400 <= status < 500 or _CALLERS_MISTAKE.search(text):
        return errors.InvalidRequestError(said)
    if _OUT_OF_MEMORY.search(text):
        return errors.OutOfMemoryError(f"{said} Use a smaller model or num_ctx, or free memory.")
    if status in (502, 503, 504) or _RUNNER_DIED.search(text):
        return errors.HostUnavailableError(f"{said} If it lasts, see Ollama's log.", retry_after)
    if status < 400:
        return errors.HostError(f"{said} Redirects are not followed: configure the final address.")
    return errors.HostError(f"{said} See Ollama's log.")


def transport_failure(endpoint: Endpoint, error: Exception) -> errors.HostError:
    address = endpoint.address
    reason = endpoint.redact(str(error))[:_LONGEST_QUOTE] or type(error).__name__
    if not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError):
        return ConnectionLostError(
            f"The connection to Ollama at {address.url} broke ({reason}). "
            "If it lasts, see Ollama's log."
        )
    advice = "Start it with `ollama serve`, or correct the address."
    if endpoint.is_cloud:
        advice = "Check the network connection."
    elif address.lacks_port:
        advice += f" Without a port, http:// means 80; Ollama listens on {OLLAMA_PORT}."
    return errors.HostUnreachableError(f"Cannot reach Ollama at {address.url} ({reason}). {advice}")


def _denial(
    endpoint: Endpoint, status: int, said: str, text: str, signin_url: str
) -> errors.AuthenticationError:
    if endpoint.is_cloud:
        advice = "Check OLLAMA_API_KEY (https://ollama.com/settings/keys) and your plan."
    elif "cloud is disabled" in text:
        advice = "Unset OLLAMA_NO_CLOUD on that server and run `ollama signin`."
    elif status == 403 and not text:
        advice = (
            "An Ollama on loopback refuses other host names: start it with OLLAMA_HOST=0.0.0.0. "
            "Behind a gateway, check the key (OLLAMA_API_KEY)."
        )
    else:
        link = f" or open {signin_url[:_LONGEST_QUOTE]}" if signin_url else ""
        advice = (
            f"For a cloud model, run `ollama signin`{link}. "
            "Behind a gateway, check the key (OLLAMA_API_KEY)."
        )
    kind = errors.AuthenticationError if status == 401 else errors.AccessDeniedError
    return kind(f"{said} {advice}")


def _unwrap(body: Json) -> tuple[str, Json]:
    """The message and its details. The runner's errors are JSON inside Ollama's error string."""
    error = body.get("error", body)
    if isinstance(error, str) and (inner := _object_in(error)):
        error = inner.get("error", inner)
    detail = mapping_of(error)
    return text_of(detail.get("message") or detail.get("detail") or error), detail


def _object_in(text: str) -> Json:
    try:
        return mapping_of(json.loads(text))
    except (ValueError, RecursionError):
        return {}


def _seconds(retry_after: str | None) -> float | None:
    if not retry_after:
        return None
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", retry_after):
        return float(retry_after)
    try:
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    except ValueError:
        return None
