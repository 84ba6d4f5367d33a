"""Guessing a prompt's length without the model's tokenizer."""

import json
import string

from ...ollama.wire import Json

_as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode

_PER_MESSAGE = 5
_PER_IMAGE = 1000
_PROSE = (string.ascii_letters + string.whitespace).encode()
_DIGITS, _PUNCTUATION = string.digits.encode(), string.punctuation.encode()
# A short prompt teaches little, as the template's own tokens make up much of its count.
_SHORTEST_SAMPLE, _FULL_SAMPLE = 200, 1000
_RATIO_RANGE = (0.4, 4.0)


def estimate_tokens(body: Json, modelfile_system: str) -> int:
    if "messages" not in body:
        text = body.get("system", "") + body["prompt"] + body.get("suffix", "")
        return round(_in_message({**body, "content": text}))
    messages = body["messages"]
    roles = [message["role"] for message in messages]
    # Templates show reasoning only until the next request.
    since_request = (
        messages[len(roles) - roles[::-1].index("user") :] if "user" in roles else messages
    )
    extras = [message.get("thinking", "") for message in since_request]
    if "system" not in roles:
        extras.append(modelfile_system)
    tools = estimate_text(_as_json(body["tools"])) if "tools" in body else 0
    return round(estimate_text("".join(extras)) + tools + sum(map(_in_message, messages)))


def _in_message(message: Json) -> float:
    text = message["content"]
    if "tool_calls" in message:
        text += _as_json(message["tool_calls"])
    return _PER_MESSAGE + estimate_text(text) + _PER_IMAGE * len(message.get("images", ()))


def corrected_ratio(ratio: float, body: Json, estimated: int, real: int) -> float | None:
    """The ratio that a real count suggests in place of `ratio`, or None if it says nothing."""
    has_images = any("images" in message for message in body.get("messages", [body]))
    if min(estimated, real) < _SHORTEST_SAMPLE or has_images:
        return None
    lowest, highest = _RATIO_RANGE
    seen = min(max(real / estimated, lowest), highest)
    return ratio + min(estimated / _FULL_SAMPLE, 1) * (seen - ratio)


def estimate_text(text: str) -> float:
    """Words take four characters a token, punctuation two, digits one, other scripts 3 bytes."""
    data = text.encode(errors="replace")
    symbols = data.translate(None, _PROSE)
    not_digits = symbols.translate(None, _DIGITS)
    foreign = len(not_digits.translate(None, _PUNCTUATION))
    prose = len(data) - len(symbols) - 3 * data.count(b"    ")  # Indentation packs tightly.
    digits, punctuation = len(symbols) - len(not_digits), len(not_digits) - foreign
    return prose / 4 + punctuation / 2 + digits + foreign / 3
