"""Images in messages. Nothing here reads a file or the network."""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InvalidRequestError

IMAGE_PARTS = ("image_url", "input_image", "image")
_DATA_URL = re.compile(r"data:[^,]{0,200};base64,", re.IGNORECASE)
_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF", b"BM", b"II*\x00", b"MM\x00*")


def source_of(part: Mapping[str, Any]) -> object:
    """The URL or the data in an image part, OpenAI's or Anthropic's."""
    source = part.get("image_url") or part.get("source")
    return (source.get("url") or source.get("data")) if isinstance(source, Mapping) else source


def remote_images(messages: object) -> Iterator[str]:
    """The http(s) URLs that someone has to fetch before the messages can be read."""
    for message in messages if isinstance(messages, list) else ():
        content = message.get("content") if isinstance(message, Mapping) else None
        for part in content if isinstance(content, list) else ():
            if isinstance(part, Mapping) and part.get("type") in IMAGE_PARTS:
                source = source_of(part)
                if isinstance(source, str) and source[:8].lower().startswith(("http:/", "https:/")):
                    yield source


def as_base64(source: object, fetched: Mapping[str, str]) -> str:
    """Ollama's form of an image. `fetched` has a data URL for each remote one."""
    if isinstance(source, str):
        text = fetched.get(source, source)
        header = _DATA_URL.match(text)
        data = "".join(text[header.end() if header else 0 :].split())
        data += "=" * (-len(data) % 4)
        decoded = _decoded(data)
        # A file path can be valid base64 too, so bare data has to look like an image.
        if decoded and (header or decoded.startswith(_SIGNATURES)):
            return data
    raise InvalidRequestError(
        "An image must be a base64 data URL or an http(s) URL. Local files are not read: "
        "encode the file yourself."
    )


def _decoded(data: str) -> bytes:
    try:
        return base64.b64decode(data, validate=True)
    except ValueError:
        return b""
