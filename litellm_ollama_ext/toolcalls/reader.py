"""One model reply in, events out. A whole reply and a stream give the same events."""

import json
from collections import deque
from dataclasses import replace
from math import inf
from time import monotonic

from .events import NATIVE, Call, Event, FailedCall
from .offer.toolbox import Toolbox
from .repair.repair import Draft, repair_call
from .scan.output import Output
from .scan.repeats import Repeats
from .scan.scanner import Scanner
from .scan.unknown_markup import UnknownMarkup
from .syntax.cursor import PAUSE, Reading


class ReplyReader:
    """`native` says that Ollama was sent the tools. Without any, nothing is scanned for calls.

    With `max_seconds`, each method returns after about that long, however much is left to read.
    Call `resume` for the rest of the events while the reader `is_behind`.
    """

    def __init__(self, toolbox: Toolbox | None, *, native: bool, max_seconds: float = inf) -> None:
        self._toolbox = toolbox if toolbox and toolbox.tools else None
        self._native = native
        self._max_seconds = max_seconds
        self._output = Output()
        self._scanner = Scanner(self._output, self._toolbox, native=native)
        self._repeats = Repeats()
        self._unknown_markup = UnknownMarkup(self._toolbox)
        self._work: deque[Reading[None]] = deque()

    def content(self, text: str) -> list[Event]:
        return self._do(self._read_content(text))

    def thinking(self, text: str) -> list[Event]:
        """Ollama's `thinking` field."""
        return self._do(self._read_thinking(text))

    def native_call(self, name: str, arguments: object) -> list[Event]:
        """A whole call from Ollama's parser. It ends the text before it, which keeps the order."""
        return self._do(self._read_native_call(name, arguments))

    def finish(
        self,
        *,
        cut_short: bool,
        reads_reasoning: bool = True,
        call_must_end_reasoning: bool = False,
    ) -> list[Event]:
        """`cut_short` says that the token limit ended the reply.

        With `reads_reasoning`, a reply that is all reasoning is searched for a call.
        """
        # A model that was still thinking when it was cut off had not decided.
        return self._do(
            self._finish(cut_short, reads_reasoning, call_must_end_reasoning or cut_short)
        )

    @property
    def is_behind(self) -> bool:
        return bool(self._work or self._output.events)

    def resume(self) -> list[Event]:
        found, work = self._output.events, self._work
        events: list[Event] = []
        deadline = monotonic() + self._max_seconds
        while found or work:
            if found:
                if event := self._repeats.filter(found.popleft()):
                    events += self._unknown_markup.filter(event)
            elif next(work[0], None) is not PAUSE:
                work.popleft()
            if monotonic() >= deadline:
                break
        return events

    def _do(self, work: Reading[None]) -> list[Event]:
        self._work.append(work)
        return self.resume()

    def _read_content(self, text: str) -> Reading[None]:
        if not self._output.closed:
            yield from self._scanner.feed(text)

    def _read_thinking(self, text: str) -> Reading[None]:
        if text and not self._output.closed:
            self._output.write_thinking_field(text)
        yield from ()

    def _read_native_call(self, name: str, arguments: object) -> Reading[None]:
        output, toolbox = self._output, self._toolbox or Toolbox(())
        yield from self._scanner.finish(cut_short=True)
        output.may_be_reasoning = False
        self._scanner = Scanner(output, self._toolbox, native=self._native)
        if toolbox.means_no_call(name):
            return
        outcome = yield from repair_call(Draft(name, arguments, NATIVE), toolbox)
        if isinstance(outcome, FailedCall):
            written = json.dumps({"name": name, "arguments": arguments}, ensure_ascii=False)
            outcome = replace(outcome, text=written, is_native=True)
        output.add_calls([outcome])

    def _finish(self, cut_short: bool, reads_reasoning: bool, must_end: bool) -> Reading[None]:
        output = self._output
        yield from self._scanner.finish(cut_short=cut_short)
        calls: list[Call] = []
        is_all_reasoning = output.all_reasoning and not (
            output.has_text or output.has_tried_to_call
        )
        if self._toolbox and reads_reasoning and is_all_reasoning:
            reasoning = "".join(output.all_reasoning)
            calls = yield from _calls_in_thinking(reasoning, self._toolbox, cut_short, must_end)
        output.finish(calls)
        yield PAUSE  # the events so far go first
        output.events += self._unknown_markup.finish()


def _calls_in_thinking(
    reasoning: str, toolbox: Toolbox, cut_short: bool, must_end: bool
) -> Reading[list[Call]]:
    """The last calls that stand together: the model has revised or abandoned earlier ones."""
    output = Output(in_thinking=True)
    scanner = Scanner(output, toolbox, native=False)
    yield from scanner.feed(reasoning)
    yield from scanner.finish(cut_short=cut_short)
    output.finish(())
    calls: list[Call] = []
    went_on = False
    for event in output.events:
        yield PAUSE
        if went_on and isinstance(event, Call | FailedCall):
            calls.clear()
        if isinstance(event, Call):
            calls.append(event)
            went_on = False
        elif not isinstance(event, FailedCall):
            went_on |= event.text.strip(" \t\r\n,;") not in ("", "and")
    return [] if went_on and must_end else calls
