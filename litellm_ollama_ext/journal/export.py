"""A recorded call as one JSON document, which `litellm_ollama_ext.testing.Incident` replays."""

from .entry import Entry, Json

EXPORT_FORMAT, EXPORT_VERSION = "corvid-ollama-call", 1


def as_export(entry: Entry) -> Json:
    """The host's address is left out: it is private, and a replay has its own."""
    summary = {key: value for key, value in entry.summary().items() if key != "host"}
    content = {key: value for key, value in (entry.content or {}).items() if key != "error"}
    return {"format": EXPORT_FORMAT, "version": EXPORT_VERSION, "call": summary, **content}
