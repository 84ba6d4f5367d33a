"""What is lost on an older LiteLLM. Importing this does not import LiteLLM."""

import re
from importlib import metadata

# The first release without the lack -> what the user loses before it.
_LACKS = {
    (1, 108): "A sync stream has no close(): Ollama stops only once the stream is dropped.",
}


def missing_features() -> list[str]:
    """A sentence for each thing that the installed LiteLLM lacks."""
    installed = tuple(map(int, re.findall(r"\d+", metadata.version("litellm"))[:3]))
    return [lack for release, lack in _LACKS.items() if installed < release]
