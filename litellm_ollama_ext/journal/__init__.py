"""An account of each call, kept in SQLite. It knows nothing of LiteLLM or the terminal."""

PATH_VARIABLE = "CORVID_OLLAMA_JOURNAL"
CONTENT_VARIABLE = "CORVID_OLLAMA_JOURNAL_CONTENT"
OFF = "off"


def is_off(setting: str) -> bool:
    """The usual words for off are not taken as file names."""
    return setting.strip().lower() in (OFF, "false", "no", "none", "0")
