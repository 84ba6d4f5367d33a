"""The lines of /api/pull, added up. No I/O."""

from dataclasses import dataclass, replace

from .wire import Json, number_of, text_of


@dataclass(frozen=True, slots=True)
class PullStatus:
    """A download's progress. True once it has succeeded."""

    model: str
    status: str = "starting"
    percent: float = 0
    completed_bytes: int = 0
    total_bytes: int = 0
    """Over the layers announced so far, on all hosts."""
    current_layer: str | None = None
    error: str | None = None
    done: bool = False

    @property
    def success(self) -> bool:
        return self.done and self.error is None

    def __bool__(self) -> bool:
        return self.success


class PullProgress:
    def __init__(self, model: str) -> None:
        self.current = PullStatus(model)
        self.succeeded_on: set[str] = set()
        self._layers: dict[tuple[str, str], tuple[int, int]] = {}

    def read(self, host: str, line: Json) -> None:
        status, digest = text_of(line.get("status")), text_of(line.get("digest"))
        if status == "success":  # Not shown until every host has said it.
            self.succeeded_on.add(host)
            return
        if digest:
            completed, total = self._layers.get((host, digest), (0, 0))
            total = number_of(line.get("total")) or total
            completed = min(max(completed, number_of(line.get("completed"))), total)
            self._layers[host, digest] = (completed, total)
        completed = sum(layer[0] for layer in self._layers.values())
        total = sum(layer[1] for layer in self._layers.values())
        percent = 100 * completed / total if total else 0
        self.current = PullStatus(
            self.current.model, status, percent, completed, total, digest or None
        )

    def finish(self, error: str | None) -> None:
        if error:
            self.current = replace(self.current, status="error", error=error, done=True)
        else:  # Ollama's own count need not reach the total.
            total = self.current.total_bytes
            self.current = PullStatus(self.current.model, "success", 100, total, total, done=True)
