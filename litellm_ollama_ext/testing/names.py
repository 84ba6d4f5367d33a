"""Model names: `[host/][namespace/]model[:tag]`, and the markers `:cloud` and `:local`."""

import re
from dataclasses import dataclass

from .wire.exchange import ApiError

_DEFAULT_HOST = "registry.ollama.ai"
_DEFAULT_NAMESPACE = "library"
_NAME = re.compile(
    r"(?:(?:(\w[\w.:-]{0,349})/)?(\w[\w-]{0,79})/)?(\w[\w.-]{0,79})(?::(\w[\w.-]{0,79}))?", re.ASCII
)
_CLOUD_MARKER = re.compile(r"(.+):cloud|(.+:[^/]+)-cloud", re.IGNORECASE)
_LOCAL_MARKER = re.compile(r"(.+):local", re.IGNORECASE)


@dataclass(frozen=True)
class Name:
    host: str
    namespace: str
    model: str
    tag: str

    @property
    def full(self) -> str:
        return f"{self.host}/{self.namespace}/{self.model}:{self.tag}"

    @property
    def short(self) -> str:
        default_prefix = f"{_DEFAULT_HOST}/{_DEFAULT_NAMESPACE}/"
        return self.full.removeprefix(default_prefix).removeprefix(f"{_DEFAULT_HOST}/")

    @property
    def key(self) -> str:
        return self.full.lower()


def parse_name(text: str) -> Name:
    if not text.strip():
        raise ApiError(400, "model is required")
    match = _NAME.fullmatch(text.strip())
    if not match:
        raise ApiError(400, "invalid model name")
    host, namespace, model, tag = match.groups()
    return Name(host or _DEFAULT_HOST, namespace or _DEFAULT_NAMESPACE, model, tag or "latest")


def split_source(text: str) -> tuple[str, bool]:
    """The name without its marker, and whether the marker asks for the cloud."""
    text = text.strip()
    for marker, other in ((_CLOUD_MARKER, _LOCAL_MARKER), (_LOCAL_MARKER, _CLOUD_MARKER)):
        if match := marker.fullmatch(text):
            bare = match[1] or match[2]
            if other.fullmatch(bare):
                raise ApiError(400, f'use either :local or :cloud, not both: "{text}"')
            return bare, marker is _CLOUD_MARKER
    return text, False
