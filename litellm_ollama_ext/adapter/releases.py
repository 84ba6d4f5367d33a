"""What is lost on an older LiteLLM. Importing this does not import LiteLLM."""

import re
from importlib import metadata

# The first release that has it -> what is lost before.
_LACKS = {
    (1, 106): "A Router's sync stream does not fall back once it has begun, but repeats for ever. "
    "Use acompletion.",
    (1, 107): "A sync stream has no close(): Ollama stops when the stream is garbage-collected.",
}


def missing_features() -> list[str]:
    """A sentence for each thing that the installed LiteLLM lacks."""
    return [lack for release, lack in _LACKS.items() if is_older_than(release)]


def is_older_than(release: tuple[int, int]) -> bool:
    return tuple(map(int, re.findall(r"\d+", metadata.version("litellm"))[:2])) < release
