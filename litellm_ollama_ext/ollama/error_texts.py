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
from .connection.containers import host_of_container
from .connection.endpoint import Endpoint
from .wire import Json, mapping_of, number_of, text_of

_LONGEST_QUOTE = 600
_LONGEST_READ = 4000


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


_PROMPT_TOO_LONG = _any_of(
    "exceeds (the )?(available |model's )?(maximum )?context",
    "longer than the context length",
    "prompt (is )?too long",
    "entire prompt removed by truncation",
    "unable to fit entire input in a batch",
)
_LENGTHS = re.compile(r"\((\d{1,9}) tokens\) exceeds .{,60}\((\d{1,9}) tokens\)")
_OUT_OF_MEMORY = _any_of(
    "out[ -]of[ -](device )?memory",
    "(cuda|hip)Malloc failed",
    "failed to allocate",
    "allocation failed",
    "(not enough|insufficient) memory",
    "Out_?Of_?(Device|Host)_?Memory",
    "requires more system memory",
    "model requires .{,30} but only .{,30} available",
    "failed to commit memory|unable to load full model on GPU",
    "memory layout cannot be allocated",
)
# The runner is a process of its own, which Ollama reaches over HTTP. Its death shows as an exit,
# or as whichever request to it was under way.
_RUNNER_DIED = _any_of(
    "runner (has unexpectedly stopped|failed|exited)",
    "process (has terminated|no longer running)",
    "error was encountered while running the model",
    "(timed out|timeout) waiting for (llama|mlx)",
    "model failed to load|(CUDA|ROCm) error|GGML_ASSERT",
    "(error starting|failed to start) .{,20}(runner|server)",
    '(^|: )Post "|^POST predict|^health (resp|check)',
    "^(error|failed) (reading|closing) .{,30}response",
    "^(connection refused|server not responding)$",
    "connection reset by peer|broken pipe|forcibly closed",
    "^unexpected server status|no slots available|server busy",
)
# A parser speaks of the model's text. What speaks of a process or a socket comes from elsewhere.
# The exception is llama-server, which is itself the parser of a Jinja model.
_ABOUT_A_PROCESS = _any_of(
    r"(?<![</])\b(runner|llama-server)\b(?! chat error| returned)",
    r"\b(signal:|exit status|panic:|(read|write|dial) tcp|health response|model not loaded)",
    "Compute error|Context size has been exceeded",
)
# These will not pass by themselves, but they are no parser's refusal either.
_OTHER_HOST_FAULTS = _any_of(
    "(unable|failed) to (load|initialize|create new sequence|decode batch)|error loading model",
    "incompatible with your version|no longer compatible|unknown renderer|MLX (is )?not",
    "no such file|permission denied|no space left|context (canceled|deadline exceeded)",
    "^internal server error|^pull |binary not found|^(de)?tokenize error",
)
_CALLERS_MISTAKE = _any_of(
    r'^option ".*" must be',
    "^invalid format:",
    "input is not supported",
    "does not support",
    "no user query found|message cannot contain images",
    "only supports one image|image: unknown format|decode WebP",
)
_SCHEMA_REFUSED = _any_of(
    "JSON schema (conversion|error|in format)",
    "json_schema|json\\.exception\\.(type_error|out_of_range)",
    "Unable to generate parser for this template",
    "failed to (parse grammar|initialize samplers)",
    "vocabulary required for format",
)
_TEMPLATE_REFUSED = _any_of("Jinja Exception", "While executing .{,40} at line", "^template: ")
# A refusal in these words is not counted against the host. One in others is corrected as well.
_PARSERS_WORDS = _any_of(
    r"^EOF$|\b(tool|function|XML|arg_key|arguments?)\b",
    "pars(e|ing) (JSON|input)|invalid character|end of JSON input",
)
# llama-server's, harmony's and GLM's parsers read an unfinished call when the reply has ended.
# Go reports an end inside an escape, a number or a word as an unexpected space.
_CALL_WAS_CUT = _any_of(
    "(invalid tool call arguments|error parsing tool call).*"
    "(unexpected end of JSON input|invalid character ' ' (in|after decimal point) )",
    "incomplete GLM tool call",
)
_QUOTA_SPENT = _any_of("quota", "usage limit", "(daily|weekly|monthly|hourly) limit", "credits")
_OUTSIDE_THE_PLAN = _any_of("subscription", r"\bupgrade\b")
# Ollama Cloud ends its errors with a reference, which a relaying Ollama passes on.
_CLOUDS_REFERENCE = re.compile(r"\(ref: ")
_CLOUD_FAILED = _any_of(r"internal server error \(ref: ")
# When it may truncate, Ollama takes the runner's refusal of an empty text for an overflow.
_EMPTY_TEXT = _any_of("content cannot be empty", "cannot be truncated further")
_LACKS_CAPABILITY = re.compile(r"does not support (tools|thinking|insert)")
_LACKS_LEVELS = _any_of("think value", "reasoning[ _]effort")
_PASSING_STATUSES = (502, 503, 504, *range(520, 531))
_WEB_PAGE = _any_of(r"^\W?<[!?a-z]", "<!doctype html", r"<html[^<>]{,200}>\s*<")
_MODEL_OUTPUT = _any_of(
    r"(?s:(?<=raw=)'.*'(?=, err=)|(?<=raw=)'.*| at pos \d+: .*)",
    r"(?s:((?<=argument format: )|(?<=object entry: )|(?<=parse function call )).*)",
)
_QUOTED = re.compile(r"""(?<!\w)("(?:[^"\\]|\\.)*"|'[^']*')""")


class ParserError(errors.ToolCallError):
    """Ollama's own parser could not read the call that the model wrote."""


class ThinkLevelError(errors.InvalidRequestError):
    """The host, or the model's template, does not take this level of thinking."""


class SchemaError(errors.InvalidRequestError):
    """llama.cpp could make no grammar of a schema."""


class TemplateError(errors.InvalidRequestError):
    """The model's template refused to render the request."""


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
    # What is not JSON comes from a gateway.
    return reported(
        endpoint, _object_in(text) or {"detail": text}, response.status_code, retry_after
    )


def reported(
    endpoint: Endpoint, body: Json, status: int = 500, retry_after: float | None = None
) -> errors.CorvidOllamaError:
    """The error for an `{"error": ...}` body, or such a line in a stream."""
    text, detail = _unwrap(body)
    # Parser errors quote the model's arguments, which must not travel into logs.
    text = _MODEL_OUTPUT.sub("...", text.strip())
    # What Ollama quotes may hold any words, such as "out of memory" in a tool's name.
    words = _QUOTED.sub('"..."', text[:_LONGEST_READ])
    text = endpoint.redact(text)[:_LONGEST_READ]
    if _WEB_PAGE.search(words):
        text, words = f"HTTP {status}, with a web page", ""
    quote = (text or f"HTTP {status}")[:_LONGEST_QUOTE]
    said = f"Ollama at {endpoint.address.url} answered: {quote}".rstrip(".") + "."

    if status in (401, 403):
        return _denial(endpoint, status, said, text, text_of(body.get("signin_url")))
    if status == 402 or (status == 429 and _QUOTA_SPENT.search(words)):
        return errors.QuotaError(f"{said} Wait for the limit to reset, or use a local model.")
    if status == 429:
        return errors.RateLimitedError(f"{said} Try again later.", retry_after)
    if status == 404:
        return errors.ModelNotFoundError(said)
    advice, is_ollamas_own = _if_it_lasts(endpoint, words), isinstance(body.get("error"), str)
    return (
        _request_fault(said, words, detail)
        or _passing_fault(said, advice, words, status, retry_after)
        or _other_fault(said, advice, words, status, is_ollamas_own=is_ollamas_own)
    )


def may_be_parsers_refusal(error: errors.CorvidOllamaError) -> bool:
    """Parsers share no wording, so any error of Ollama's own that nothing explains may be one."""
    is_unexplained = isinstance(error, errors.HostError) and error.is_unexplained
    return is_unexplained or isinstance(error, ParserError)


def says_call_was_cut(error: errors.CorvidOllamaError) -> bool:
    return isinstance(error, ParserError) and bool(_CALL_WAS_CUT.search(str(error)))


def may_be_about_empty_text(error: errors.CorvidOllamaError) -> bool:
    return bool(_EMPTY_TEXT.search(str(error)))


def _if_it_lasts(endpoint: Endpoint, words: str = "") -> str:
    if endpoint.is_cloud or _CLOUDS_REFERENCE.search(words):
        return "If it lasts, use another model or report it to Ollama Cloud."
    return "If it lasts, see Ollama's log."


def _request_fault(said: str, words: str, detail: Json) -> errors.InvalidRequestError | None:
    if _PROMPT_TOO_LONG.search(words):
        tokens, window = number_of(detail.get("n_prompt_tokens")), number_of(detail.get("n_ctx"))
        if lengths := _LENGTHS.search(words):
            tokens, window = int(lengths[1]), int(lengths[2])
        return errors.ContextWindowError(said, tokens or None, window or None)
    if lacking := _LACKS_CAPABILITY.search(words):
        return CapabilityError(said, lacking[1])
    if _LACKS_LEVELS.search(words):
        return ThinkLevelError(said)
    if "does not support embeddings" in words:  # Its own advice is for llama-server's users.
        return errors.InvalidRequestError(
            "This model does not support embeddings. Use an embedding model."
        )
    if _TEMPLATE_REFUSED.search(words):
        return TemplateError(said)
    return SchemaError(said) if _SCHEMA_REFUSED.search(words) else None


def _passing_fault(
    said: str, advice: str, words: str, status: int, retry_after: float | None
) -> errors.HostUnavailableError | None:
    """Whatever the status, since a crash during an embedding is a 400."""
    if _OUT_OF_MEMORY.search(words):
        return errors.OutOfMemoryError(f"{said} Use a smaller model or num_ctx, or free memory.")
    will_last = _CALLERS_MISTAKE.search(words) or _OTHER_HOST_FAULTS.search(words)
    has_died = (
        _RUNNER_DIED.search(words)
        or (_ABOUT_A_PROCESS.search(words) and not will_last)
        or (status, words) == (500, "unexpected EOF")  # How a dying MLX runner's stream ends.
    )
    if has_died or status in _PASSING_STATUSES or _CLOUD_FAILED.search(words):
        return errors.HostUnavailableError(f"{said} {advice}", retry_after)
    return None


def _other_fault(
    said: str, advice: str, words: str, status: int, *, is_ollamas_own: bool
) -> errors.CorvidOllamaError:
    if 400 <= status < 500 or _CALLERS_MISTAKE.search(words):
        return errors.InvalidRequestError(said)
    if status < 400:
        advice = "This redirect cannot be followed: configure the final address."
        return errors.HostError(f"{said} {advice}")
    error = errors.HostError(f"{said} {advice}")
    if is_ollamas_own and status == 500 and words and not _OTHER_HOST_FAULTS.search(words):
        if _PARSERS_WORDS.search(words):
            return ParserError(f"{said} Its parser could not read the model's tool call.")
        error.is_unexplained = True
    return error


def transport_failure(endpoint: Endpoint, error: Exception) -> errors.HostError:
    address = endpoint.address
    reason = endpoint.redact(str(error))[:_LONGEST_QUOTE] or type(error).__name__
    if not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError):
        return ConnectionLostError(
            f"The connection to Ollama at {address.url} broke ({reason}). {_if_it_lasts(endpoint)}"
        )
    advice = "Start it with `ollama serve`, or correct the address."
    if endpoint.is_cloud:
        advice = "Check the network connection."
    elif address.lacks_port:
        advice += f" Without a port, http:// means 80; Ollama listens on {OLLAMA_PORT}."
    is_refused_here = address.is_this_machine and isinstance(error, httpx.ConnectError)
    if is_refused_here and (host := host_of_container()):
        advice += (
            " This program runs in a container, where that address is the container itself. "
            f"An Ollama on its host is usually at http://{host}:"
            f"{httpx.URL(address.url).port or OLLAMA_PORT}."
        )
    return errors.HostUnreachableError(f"Cannot reach Ollama at {address.url} ({reason}). {advice}")


def _denial(
    endpoint: Endpoint, status: int, said: str, text: str, signin_url: str
) -> errors.AuthenticationError:
    if status == 403 and _OUTSIDE_THE_PLAN.search(text):
        advice = "Upgrade your plan at Ollama Cloud, or use another model."
    elif endpoint.is_cloud:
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
