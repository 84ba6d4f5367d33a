"""Model names, and the markers that say where a model runs."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ..errors import InvalidRequestError

_CLOUD_MARKER = re.compile(r"(:cloud|(?P<tag>:[^:/]+)-cloud)$", re.IGNORECASE)
_LOCAL_MARKER = re.compile(r":local$", re.IGNORECASE)
_DEFAULT_ORIGIN = re.compile(r"^(registry\.ollama\.ai/)?(library/(?=[^/]+$))?")
_LONGEST_NAME = 600


@dataclass(frozen=True, slots=True)
class ModelName:
    given: str
    bare: str
    """Without its marker, as Ollama Cloud itself wants it."""
    key: str
    """Equal for all spellings of one model."""
    is_cloud: bool
    is_marked_local: bool

    def wire_name(self, *, to_cloud: bool) -> str:
        return self.bare if to_cloud else self.given


@lru_cache(maxsize=256)
def parse_model_name(text: str) -> ModelName:
    given = text.strip()
    if not given or len(given) > _LONGEST_NAME or " " in given or not given.isprintable():
        raise InvalidRequestError(
            f"{given[:80]!r} is no valid model name. Write it as `ollama list` does: qwen3:8b."
        )
    bare, local_markers = _LOCAL_MARKER.subn("", given)
    bare, cloud_markers = _CLOUD_MARKER.subn(lambda marker: marker["tag"] or "", bare)
    if cloud_markers and (local_markers or _LOCAL_MARKER.search(bare)):
        raise InvalidRequestError(f"{given!r} is marked both :local and :cloud. Use one.")
    key = _DEFAULT_ORIGIN.sub("", bare.lower())
    if ":" not in key.rpartition("/")[2]:
        key += ":latest"
    if cloud_markers:
        key += ":cloud"
    return ModelName(given, bare, key, bool(cloud_markers), bool(local_markers))


def with_cloud_marker(name: str) -> str:
    """How to ask for a model that Ollama Cloud lists under this name."""
    if parse_model_name(name).is_cloud:
        return name
    return f"{name}-cloud" if ":" in name.rpartition("/")[2] else f"{name}:cloud"
