"""One model reply in, events out. A whole reply and a stream give the same events."""

from .events import Call, Event, FailedCall
from .output import Output
from .repair import Draft, repaired
from .scanner import Scanner
from .toolbox import Toolbox


class ReplyReader:
    """`native` says that Ollama was sent the tools. Without any, nothing is scanned for calls."""

    def __init__(self, toolbox: Toolbox | None, *, native: bool) -> None:
        self._toolbox = toolbox if toolbox and toolbox.tools else None
        self._native = native
        self._output = Output()
        self._scanner = Scanner(self._output, self._toolbox, native=native)

    def content(self, text: str) -> list[Event]:
        self._scanner.feed(text)
        return self._output.drain()

    def thinking(self, text: str) -> list[Event]:
        """Ollama's `thinking` field."""
        if text and not self._output.closed:
            self._output.thinking_field(text)
        return self._output.drain()

    def native_call(self, name: str, arguments: object) -> list[Event]:
        """A whole call from Ollama's parser. It ends the text before it, which keeps the order."""
        self._scanner.finish(cut_short=True)
        self._output.may_be_reasoning = False
        self._scanner = Scanner(self._output, self._toolbox, native=self._native)
        if not self._output.closed:
            draft = Draft(name, arguments, "native")
            self._output.calls([repaired(draft, self._toolbox or Toolbox(()))])
        return self._output.drain()

    def finish(self, *, cut_short: bool) -> list[Event]:
        """`cut_short` says that the token limit ended the reply."""
        output = self._output
        self._scanner.finish(cut_short=cut_short)
        calls: list[Call] = []
        if self._toolbox and output.thoughts and not (output.has_text or output.has_attempt):
            calls = _calls_in_thinking("".join(output.thoughts), self._toolbox, cut_short)
        output.finish(calls)
        return output.drain()


def _calls_in_thinking(trace: str, toolbox: Toolbox, cut_short: bool) -> list[Call]:
    """The last calls that stand together: earlier ones were drafts, or were thought better of."""
    output = Output()
    scanner = Scanner(output, toolbox, native=False, in_thinking=True)
    scanner.feed(trace)
    scanner.finish(cut_short=cut_short)
    output.finish(())
    calls: list[Call] = []
    went_on = False
    for event in output.drain():
        if isinstance(event, Call):
            if went_on:
                calls.clear()
            calls.append(event)
            went_on = False
        elif isinstance(event, FailedCall):
            if went_on:
                calls.clear()
        elif event.text.strip(" \t\r\n,;") not in ("", "and"):
            went_on = True
    # A model that was still thinking when it was cut off had not decided.
    return [] if went_on and cut_short else calls
