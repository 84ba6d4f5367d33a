"""Whether a name is one of the hosted models that LiteLLM knows."""

import difflib
import fnmatch
import importlib.util
import json
from collections.abc import Collection
from functools import cache
from pathlib import Path

from ..adapter import PROVIDER
from ..ollama.names import parse_model_name
from .common.arguments import model_name
from .near_names import did_you_mean

_PRICE_LIST = "model_prices_and_context_window_backup.json"
_LEAST_SIMILARITY = 0.8


def doubt_about(given: str, offered: Collection[str]) -> str | None:
    """For a name that is not `offered`. It may be right all the same: a new or a private model."""
    name, listed = model_name(given), _listed_by_litellm()
    is_ours, is_cloud = name != given, parse_model_name(name).is_cloud
    if (is_ours and is_cloud) or not listed or fnmatch.filter(listed, given):
        return None
    if is_cloud:
        hint = f" Did you mean {PROVIDER}/{name}?"
    elif not (hint := did_you_mean(name, offered)) and not is_ours:
        close = difflib.get_close_matches(name, listed, 1, _LEAST_SIMILARITY)
        hint = f" Did you mean {close[0]}?" if close else ""
    return f"is neither offered from Ollama nor in LiteLLM's list of models. Check the name.{hint}"


@cache
def _listed_by_litellm() -> frozenset[str]:
    """With and without the provider. Read from its file, since importing LiteLLM takes seconds."""
    spec = importlib.util.find_spec("litellm")
    try:
        entries = json.loads(Path((spec and spec.origin) or "").with_name(_PRICE_LIST).read_bytes())
    except (OSError, ValueError):
        return frozenset()
    names = set(entries)
    for name, entry in entries.items():
        # A provider's kinds of model have suffixes, as in vertex_ai-language-models.
        provider = str(entry.get("litellm_provider")).partition("-")[0].removesuffix("_converse")
        if not name.startswith(f"{provider}/"):
            names.add(f"{provider}/{name}")
    return frozenset(names)
