"""Images and audio in messages. Nothing here reads a file or the network."""

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ...errors import InvalidRequestError
from ...ollama.wire import mapping_of, text_of
from . import values

IMAGE_PARTS = ("image_url", "input_image", "image")
AUDIO_PART = "input_audio"
_DATA_URL = re.compile(r"data:([^,]{0,200});base64,", re.IGNORECASE)
_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF", b"BM", b"II*\x00", b"MM\x00*")
_DOCUMENT_TYPE = re.compile(r"text/|video/|application/(?!octet-stream)", re.IGNORECASE)
_WAV_OR_MP3 = re.compile(rb"RIFF....WAVE|ID3|\xff[\xe0-\xff]", re.DOTALL)


def source_of(image: object) -> object:
    """The URL or the data in an image part, OpenAI's or Anthropic's, or in an entry of `images`."""
    source = (
        (image.get("image_url") or image.get("source")) if isinstance(image, Mapping) else image
    )
    return (source.get("url") or source.get("data")) if isinstance(source, Mapping) else source


def remote_images(messages: object) -> Iterator[str]:
    """The http(s) URLs that someone has to fetch before the messages can be read."""
    for message in values.listed(messages):
        fields = message if isinstance(message, Mapping) else {}
        parts = (part for part in values.listed(fields.get("content")) if isinstance(part, Mapping))
        images = [part for part in parts if part.get("type") in IMAGE_PARTS]
        for source in map(source_of, [*images, *values.listed(fields.get("images"))]):
            if isinstance(source, str) and source[:8].lower().startswith(("http:/", "https:/")):
                yield source


def as_base64(source: object, fetched: Mapping[str, str]) -> str:
    """Ollama's form of an image. `fetched` has a data URL for each remote one."""
    media_type, data, decoded = _read(
        fetched.get(source, source) if isinstance(source, str) else ""
    )
    # A file path can be valid base64 too, so the data has to look like an image, or be called one.
    if decoded.startswith(_SIGNATURES) or _WAV_OR_MP3.match(decoded):
        return data
    if decoded.startswith(b"%PDF") or (decoded and _DOCUMENT_TYPE.match(media_type or "")):
        raise InvalidRequestError(
            "Ollama cannot read a PDF or another document. Send its text, or its pages as images."
        )
    if decoded and media_type is not None:
        return data
    raise InvalidRequestError(
        "An image must be a base64 data URL or an http(s) URL. Local files are not read: "
        "encode the file yourself."
    )


def audio_as_base64(part: Mapping[str, Any]) -> str:
    """Ollama takes audio in the field for images."""
    _, data, decoded = _read(text_of(mapping_of(part.get(AUDIO_PART)).get("data")))
    if not _WAV_OR_MP3.match(decoded):
        raise InvalidRequestError(f"The `data` of `{AUDIO_PART}` must be WAV or MP3, in base64.")
    return data


def capability_for(data: str) -> str:
    """What a model needs in order to take in this entry of `images`."""
    return "audio" if _WAV_OR_MP3.match(base64.b64decode(data[:16])) else "vision"


def _read(text: str) -> tuple[str | None, str, bytes]:
    """The media type if it is a data URL, the base64 data, and its bytes, which are none if bad."""
    header = _DATA_URL.match(text)
    data = "".join(text[header.end() if header else 0 :].split())
    data += "=" * (-len(data) % 4)
    try:
        return header and header[1], data, base64.b64decode(data, validate=True)
    except ValueError:
        return None, data, b""
