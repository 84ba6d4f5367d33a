"""The file in which `validate` keeps its results. Version 1 must stay readable for ever."""

import json
import os
from pathlib import Path
from typing import Literal

from filelock import FileLock
from platformdirs import user_data_dir
from pydantic import BaseModel, ConfigDict, ValidationError

from ..common.terminal import CommandError

FORMAT_VERSION = 1
_LOCK_SECONDS = 30

Mode = Literal["native", "text"]


class _Stored(BaseModel):
    # What a later release adds within this version survives our rewriting the file.
    model_config = ConfigDict(extra="allow", strict=True)


class CheckResult(_Stored):
    check: str
    mode: Mode | None
    status: Literal["passed", "failed", "skipped", "unsupported"]
    passes: int = 0
    runs: int = 0
    seconds: float | None = None
    """The median of the runs."""
    problem: str | None = None


class Outcome(_Stored):
    checked_at: str
    passed: bool
    tool_mode: Mode | None = None
    checks: list[CheckResult]


class Validation(_Stored):
    """The latest outcome at each depth, for the model with one digest."""

    name: str
    basic: Outcome
    full: Outcome | None = None

    @property
    def passed(self) -> bool:
        return self.basic.passed and (self.full is None or self.full.passed)

    @property
    def tool_mode(self) -> Mode | None:
        return self.full.tool_mode if self.full else None


class _File(_Stored):
    format_version: int
    models: dict[str, Validation]


class ResultsError(CommandError):
    """The file cannot be read or written. It has been left as it was."""


def results_path() -> Path:
    return Path(user_data_dir("corvid-ollama", appauthor=False)) / "validations.json"


def load_results() -> dict[str, Validation]:
    """By digest."""
    return _read(results_path()).models


def save_result(digest: str, validation: Validation) -> None:
    """A validation without a full outcome keeps the one that is stored."""
    path = results_path().resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock", timeout=_LOCK_SECONDS):
            file = _read(path)
            earlier = file.models.get(digest, validation)
            updates = {field: value for field, value in validation if value is not None}
            file.models[digest] = earlier.model_copy(update=updates)
            _replace(path, f"{json.dumps(file.model_dump(), indent=2)}\n")
    except OSError as error:
        raise ResultsError(f"{path} cannot be written ({error.strerror or error}).") from None


def _read(path: Path) -> _File:
    try:
        content = json.loads(path.read_bytes())  # From bytes, a BOM and UTF-16 are understood.
        version = content.get("format_version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ResultsError(
                f"{path} has the newer format {version}. Upgrade litellm-ollama-ext."
            )
        if version != FORMAT_VERSION:
            raise ValueError("it has no known format_version")
        return _File.model_validate(content)
    except FileNotFoundError:
        return _File(format_version=FORMAT_VERSION, models={})
    except (OSError, ValueError, RecursionError) as error:
        raise ResultsError(
            f"{path} is unreadable ({_reason(error)}). Mend it, or delete it to start afresh."
        ) from None


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return getattr(error, "strerror", None) or str(error)


def _replace(path: Path, text: str) -> None:
    temporary = path.with_name(f"{path.name}.new")  # Under the lock, a fixed name is safe.
    try:
        with temporary.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
