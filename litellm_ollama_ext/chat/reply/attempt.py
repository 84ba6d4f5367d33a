"""One exchange with Ollama: its lines become events, which are delivered or held."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from ...errors import CorvidOllamaError, IncompleteReplyError, ReplyError
from ...ollama import error_texts
from ...ollama.wire import CallFragment, ChatLine, Counts, Json, read_chat_line
from ...toolcalls.events import (
    AnyCall,
    Call,
    DoubtfulCall,
    Event,
    FailedCall,
    Reasoning,
    ReasoningEnded,
    Text,
)
from ...toolcalls.offer.tool_choice import ANSWER_KEY
from ...toolcalls.reader import ReplyReader
from ...toolcalls.repair.repair import with_loose_values
from ..prompt.plan import Plan
from ..prompt.refusals import explained
from .delivery import Delivery
from .endings import Cut, is_cut_by_parser, was_aborted
from .formatted_answers import Answer, check_answer, plain_answer_in
from .fragments import CallAssembler
from .non_answers import is_blank, is_echo
from .outputs import Logprobs
from .runaways import Runaways, tokens_in
from .tool_calls import Calls, as_text

MAX_REPLY_CHARACTERS = 16 * 2**20
MAX_REPLY_PARTS = 2**20
"""Lines, fragments of calls and log-probabilities together."""
_READING_SECONDS = 0.005  # A huge line is read in steps of this length, to let others run.
_JSON_START = re.compile(r'\s*([{"]|\[(?!THINK))')
_FROM_REASONING = "thinking"


class Attempt:
    def __init__(self, plan: Plan, delivery: Delivery) -> None:
        self.plan = plan
        self.model = plan.model
        self.delivery = delivery
        self.done_reason: str | None = None
        self.error: CorvidOllamaError | None = None
        """Why there is no reply to judge."""
        self.parser_error: CorvidOllamaError | None = None
        """The error with which Ollama's parser ended the reply, or may have."""
        self.cut: Cut | None = None
        self.counts = Counts()
        self.calls = Calls(plan, delivery)
        self.lines = 0
        self.pieces: list[str] = []
        """The text of each line, reasoning included."""
        self.content: list[str] = []
        """What Ollama sent as content, markup included."""
        self.has_reasoned = False
        self.has_parsed_calls = False
        self.runaways = Runaways(plan)
        self._has_content = False
        self._has_lone_closer = False
        toolbox = plan.tools.toolbox if plan.tools else None
        self._reader = ReplyReader(
            toolbox, native="tools" in plan.body, max_seconds=_READING_SECONDS
        )
        self._assembler = CallAssembler(is_eager=delivery.may_stream)
        self._characters = 0
        self._parts = 0
        self._is_bare_json = False
        self._reasoning_is_content = False

    @property
    def window(self) -> int | None:
        return self.model.in_force(self.plan.body["options"].get("num_ctx"))

    @property
    def is_cut_short(self) -> bool:
        return self.done_reason == "length"

    @property
    def is_parsed(self) -> bool:
        """Whether one of Ollama's tool parsers stands between the model and us."""
        body = self.plan.body
        return "tools" in body or (self.model.facts.has_parser and "raw" not in body)

    @property
    def must_disconnect(self) -> bool:
        return self.cut in (Cut.THINK_BUDGET, Cut.REPEATS)

    @property
    def has_met_limit(self) -> bool:
        return self.is_cut_short and self.cut in (None, Cut.CALL)

    @cached_property
    def is_empty(self) -> bool:
        """Once the reply has ended: whether it has neither a call nor a text of its own."""
        if self.calls.made or self.parser_error or self.delivery.sent_text.strip():
            return False
        if self.answer and not self.answer.problem:
            return False
        text = self.answer.text if self.answer else self.delivery.held_text
        return is_blank(text) or is_echo(text, self.plan.injected_texts)

    @property
    def has_unread_text(self) -> bool:
        """Whether the reader has paused in a long text. Then call `resume` before judging."""
        return self._reader.is_behind

    @cached_property
    def answer(self) -> Answer | None:
        """Once the reply has ended: its answer, checked and mended, if one has a format to fit."""
        wanted, delivery = self.plan.format, self.delivery
        if not wanted or self.calls.made:
            return None
        text = delivery.sent_text + delivery.held_text
        if not text.strip() and (reasoning := delivery.held_reasoning):
            answer = check_answer(reasoning, wanted, may_mend=True)
            if delivery.reasoning_looks_like_json or not answer.problem:
                return replace(answer, repairs=(_FROM_REASONING, *answer.repairs))
        return check_answer(text, wanted, may_mend=not delivery.sent_text.strip())

    def read(self, raw: Json) -> None:
        line = read_chat_line(raw)
        self.lines += 1
        self._enforce_size_limits(piece := line.content + line.thinking)
        if piece:
            self.pieces.append(piece)
        if line.logprobs:
            self._parts += sum(1 + len(entry["top_logprobs"]) for entry in line.logprobs)
            self.delivery.add(Logprobs(line.logprobs))
        if line.thinking:
            self._read_thinking(line.thinking)
        if line.content:
            self._read_content(line.content)
        for fragment in self._drop_cut_call(line):
            self.has_parsed_calls = self.calls.were_attempted = True
            self._enforce_size_limits(f"{fragment.name}{fragment.arguments}")
            self._take_native(self._assembler.add(fragment))
        self.done_reason = line.done_reason or self.done_reason
        self.counts = line.counts or self.counts
        if not self.done_reason and (cut := self.runaways.check(self.pieces)):
            self._cut_short(cut)

    def resume(self) -> None:
        self._pass_on(self._reader.resume())

    def fail(self, error: CorvidOllamaError) -> None:
        has_parser_run = self.is_parsed or isinstance(error, error_texts.ParserError)
        if self.plan.limit and error_texts.says_call_was_cut(error):
            self._cut_short(Cut.CALL)
        elif self.plan.tools and has_parser_run and error_texts.may_be_parsers_refusal(error):
            self.parser_error = error
        else:
            self.error = explained(error, self.plan)

    def finish(self) -> None:
        """Call `resume` afterwards while it `has_unread_text`, and then `unwrap_answer`."""
        if self.parser_error:  # The calls that were whole before the parser gave up are kept.
            self.delivery.hold_the_rest()
            self._take_native(self._assembler.pop_complete())
            self.calls.failed += 1
            self.calls.were_attempted = True
            return
        if not (self.error or self.done_reason):
            if was_aborted(self.pieces, self.plan):
                self._cut_short(Cut.EQUAL_TOKENS)
            else:
                self.error = IncompleteReplyError(
                    "Ollama ended the reply without finishing it. It does so when the runner "
                    "fails, or the model writes a byte that is no UTF-8, or 32 equal tokens that "
                    "no line shows, as inside a tool call. Try again."
                )
        if not self.error:
            self._take_native(self._assembler.finish())
            # A call in reasoning that was broken off is at most a draft. If the reasoning goes on
            # after it, it may be recalled or rejected, so it counts only once we have asked again.
            events = self._reader.finish(
                cut_short=self.is_cut_short,
                reads_reasoning=not self.cut,
                call_must_end_reasoning=not self.plan.correction.added_turns,
            )
            self._pass_on(events)
            if self.cut is Cut.REPEATS:
                self.calls.drop_copies()
            notes = self.model.notes
            notes.tokens_per_second = self.counts.tokens_per_second or notes.tokens_per_second

    def unwrap_answer(self) -> None:
        """Under a format for calls, a plain answer comes wrapped in JSON."""
        content = "".join(self.content) if self.plan.offers_answer else ""
        if ANSWER_KEY not in content or self.has_parsed_calls:
            return
        if (answer := plain_answer_in(content)) is not None:
            self.calls.forget_unsent()
            self.delivery.replace_text(answer)
        elif not self.calls.made:
            self.delivery.replace_text("")

    def withdraw_guessed_calls(self) -> int:
        """Drop the held calls in which a key was renamed on a guess. Returns their number."""
        held = self.calls.made[len(self.delivery.sent_calls) :]
        self.delivery.replace_held_calls(kept := [call for call in held if not call.guessed_keys])
        self.calls.not_remade += len(held) - len(kept)
        vars(self).pop("is_empty", None)  # It is cached, and may be true now.
        return len(held) - len(kept)

    def deliver(self) -> None:
        delivery = self.delivery
        if self.plan.is_forced:
            delivery.drop(FailedCall, DoubtfulCall)
        if self.is_empty and not self.plan.is_completion and delivery.held_text.strip():
            delivery.replace_text("")
        elif self.answer and not delivery.sent_text.strip():
            delivery.replace_text(self.answer.text)
            if _FROM_REASONING in self.answer.repairs:
                delivery.drop(Reasoning)
        delivery.release()

    def thinks_regardless(self) -> bool | None:
        """What the reply shows about that, if anything."""
        request, think = self.plan.request, self.plan.body.get("think")
        if think is True and not request.think.value and self.is_empty and not self.is_cut_short:
            return False  # Thinking was our idea, and Ollama took the answer for the reasoning.
        if think is not False or self.plan.is_format_enforced:
            return None
        if not self._has_lone_closer:
            return False
        may_be_quote = any("</think>" in turn.content for turn in request.conversation.messages)
        return None if may_be_quote else True

    def _cut_short(self, cut: Cut) -> None:
        """End a reply that has no done line, and so no counts from Ollama."""
        tokens = (cut is Cut.CALL and self.plan.limit) or sum(map(tokens_in, self.pieces))
        self.cut, self.done_reason, self.counts = cut, "length", Counts(completion_tokens=tokens)
        self.calls.were_attempted |= cut is Cut.CALL

    def _drop_cut_call(self, line: ChatLine) -> Sequence[CallFragment]:
        if line.calls and is_cut_by_parser(line, self.plan):
            self.cut, self.calls.were_attempted = Cut.CALL, True
            return line.calls[:-1]
        return line.calls

    def _read_thinking(self, text: str) -> None:
        if not (self.has_reasoned or self._has_content) and self.model.facts.has_parser:
            # Some parsers begin inside a think block even when told not to, and a model that is
            # held to a format can never close it.
            is_json = bool(_JSON_START.match(text))
            self._reasoning_is_content = is_json and self.plan.is_format_enforced
        if self._reasoning_is_content:
            self._read_content(text)
        else:
            self.has_reasoned |= not text.isspace()
            self._pass_on(self._reader.thinking(text))

    def _read_content(self, text: str) -> None:
        self.content.append(text)
        if not text.isspace():
            if not self._has_content and self.plan.format and not self.plan.tools:
                self._is_bare_json = bool(_JSON_START.match(text))  # Tags in it are only data.
            self._has_content = True
            self._take_native(self._assembler.pop_complete())
        is_verbatim = self._is_bare_json or self.plan.is_completion
        self._pass_on([Text(text)] if is_verbatim else self._reader.content(text))

    def _enforce_size_limits(self, text: str) -> None:
        self._parts += 1
        self._characters += len(text)
        if self._characters > MAX_REPLY_CHARACTERS or self._parts > MAX_REPLY_PARTS:
            raise ReplyError(
                f"The reply is longer than {MAX_REPLY_CHARACTERS} characters or "
                f"{MAX_REPLY_PARTS} tokens and log-probabilities. Set max_tokens."
            )

    def _take_native(self, calls: list[tuple[str, object]]) -> None:
        for name, arguments in calls:
            if self.plan.tools:
                self._pass_on(self._reader.native_call(name, arguments))
            else:  # No tools were offered, so what Ollama's parser took for a call is text.
                self._pass_on(self._reader.content(as_text(name, arguments)))

    def _pass_on(self, events: list[Event]) -> None:
        for event in _joined(events):
            if isinstance(event, Reasoning):
                self.runaways.add_reasoning(event.text)
            elif not (isinstance(event, Text) and event.text.isspace()):
                self.runaways.end_reasoning()
            if isinstance(event, ReasoningEnded):
                self._has_lone_closer = True
                self.calls.forget_unsent()
            if isinstance(event, Call) and self.plan.request.has_ollamas_defaults:
                self.calls.add(with_loose_values(event))
            elif isinstance(event, AnyCall):
                self.calls.add(event)
            else:
                self.delivery.add(event)


def _joined(events: list[Event]) -> Iterator[Event]:
    """The reader cuts a token at each character that may begin a marker."""
    for kind, run in itertools.groupby(events, type):
        if kind is Text or kind is Reasoning:
            yield kind("".join(event.text for event in run if not isinstance(event, Call)))
        else:
            yield from run
