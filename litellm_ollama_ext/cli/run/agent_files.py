"""Settings for one run: the user's are only read, and ours are in a folder that the proxy removes.

`run` execs the command, so it cannot clean up after it.
"""

import contextlib
import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..common.terminal import CommandError

Json = dict[str, Any]

FOLDER_VARIABLE = "CORVID_OLLAMA_RUN_FOLDER"
_STRING = r'("(?:\\.|[^"\\])*")'
_COMMENT = re.compile(rf"{_STRING}|//[^\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_STRING}|,(?=\s*[\]}}])")


class Folder:
    """It is made with its first file, by when the proxy is there to remove it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.gettempdir(), f"corvid-ollama-{secrets.token_hex(16)}")

    def write(self, name: str, text: str) -> str:
        path = self.path / name
        self.path.mkdir(0o700, exist_ok=True)
        path.parent.mkdir(0o700, exist_ok=True)
        path.touch(0o600)
        path.write_text(text, encoding="utf-8")
        return str(path)


@contextlib.contextmanager
def removing_the_folder() -> Iterator[None]:
    """For the proxy. Links in the folder are not followed."""
    try:
        yield
    finally:
        if folder := os.environ.get(FOLDER_VARIABLE):
            shutil.rmtree(folder, ignore_errors=True)


def read_settings(path: Path) -> Json:
    try:
        return parse_settings(path.read_text("utf-8-sig"), str(path))
    except FileNotFoundError:
        return {}
    except (OSError, UnicodeError) as error:
        raise CommandError(f"{path} cannot be read ({error}).") from None


def parse_settings(text: str, source: str) -> Json:
    """JSON as agents take it: with comments, and trailing commas."""
    with contextlib.suppress(ValueError):
        plain = _TRAILING_COMMA.sub(r"\1", _COMMENT.sub(r"\1", text))
        if isinstance(settings := json.loads(plain.strip() or "{}"), dict):
            return settings
    raise CommandError(f"{source} is no JSON object, so `run` cannot add the model. Correct it.")


def merged(lower: Json, upper: Json) -> Json:
    both = (
        key for key in lower if isinstance(lower[key], dict) and isinstance(upper.get(key), dict)
    )
    return lower | upper | {key: merged(lower[key], upper[key]) for key in both}
