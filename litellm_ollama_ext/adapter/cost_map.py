"""Our models' entries in `litellm.model_cost`, which frameworks read directly.

We write facts there, and never a price: LiteLLM takes a missing one for zero.
"""

from collections.abc import Mapping
from typing import Any

import litellm
from litellm.utils import _get_model_cost_key

from ..control.answers import MAX_ENTRIES, put_bounded
from . import PROVIDER

Entry = Mapping[str, Any]


class CostMap:
    """LiteLLM has one entry for a name, which holds the latest answer of any host."""

    def __init__(self) -> None:
        self._written: dict[str, Entry] = {}
        """By the name in lower case, since LiteLLM matches names that way."""
        self._seen: dict[tuple[str, str], Entry] = {}
        """By model and host."""

    def write(self, model: str, host: str, entry: Entry) -> None:
        name, present = model.lower(), _entry_of(model)
        # Registering is slow, so two hosts that differ must not take turns at it.
        is_new = entry not in (self._seen.get((name, host)), self._written.get(name))
        has_room = name in self._written or len(self._written) < MAX_ENTRIES
        # LiteLLM would merge ours into a bare entry that serves all providers, and claim it for us.
        is_shared = (
            present and present is _bare_entry(model) and not present.get("litellm_provider")
        )
        put_bounded(self._seen, (name, host), entry)
        if has_room and (is_new or not present) and not is_shared:
            ours = self.unless_registered(model, entry)
            self._written[name] = entry
            litellm.register_model({f"{PROVIDER}/{model}": {**ours, "litellm_provider": PROVIDER}})

    def unless_registered(self, model: str, entry: Entry) -> dict[str, Any]:
        """What the user has registered, a smaller window for instance, stays."""
        present, written = _entry_of(model), self._written.get(model.lower(), {})
        return {k: v for k, v in entry.items() if present.get(k) in (None, written.get(k))}


def hidden_prices(model: str) -> dict[str, Any]:
    """Prices registered without our prefix. LiteLLM finds the prefixed entry, and stops there."""
    if not (prices := _prices_in(_bare_entry(model))):
        return {}
    return {} if _prices_in(_entry_of(model)) else prices


def is_deployment_id(name: str) -> bool:
    """A Router keeps each deployment's prices under its id, and LiteLLM asks as for a model."""
    return bool(litellm.model_cost.get(name, {}).get("id") == name)


def _entry_of(model: str) -> Entry:
    return _find(f"{PROVIDER}/{model}") or _bare_entry(model)


def _bare_entry(model: str) -> Entry:
    entry = _find(model)
    return entry if entry.get("litellm_provider") in (None, PROVIDER) else {}


def _find(name: str) -> Entry:
    entry: Entry = litellm.model_cost.get(_get_model_cost_key(name), {})
    return entry


def _prices_in(entry: Entry) -> dict[str, Any]:
    return {k: v for k, v in entry.items() if v is not None and ("cost" in k or "pricing" in k)}
