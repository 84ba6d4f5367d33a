"""`chat`. It talks to the provider directly, so that it need not wait for LiteLLM to load."""

import json
import os
import sys
from dataclasses import dataclass
from typing import Annotated

import typer

from ..chat.reply.outputs import ChatEvent
from ..errors import CorvidOllamaError
from ..fleet.destinations import Access
from ..provider import OllamaProvider, core_of
from ..serving import Request, Serving
from ..toolcalls.events import Reasoning, Text
from .common.arguments import Host, Model, model_name, open_provider
from .common.flags import Record
from .common.terminal import CommandError, say, show_error, warn, write
from .history.location import journal_variables
from .typed_input import EXIT_COMMANDS, typed_input

_HELP = '''\
/clear        Forget the conversation.
/help, /?     Show this list.
/bye, Ctrl-D  Leave.
Ctrl-C        Stop an answer, or clear the line.
"""           Begin and end a message of several lines. A paste needs none.
'''


def chat(
    context: typer.Context,
    model: Model,
    prompt: Annotated[
        list[str] | None,
        typer.Argument(metavar="PROMPT", help="Piped input is added after it."),
    ] = None,
    system: Annotated[str | None, typer.Option(metavar="TEXT", help="A system message.")] = None,
    think: Annotated[
        bool | None, typer.Option("--think/--no-think", help="Switch reasoning on or off.")
    ] = None,
    record: Record = False,
    host: Host = None,
) -> None:
    """Ask a model once, or hold a conversation."""
    os.environ.update(journal_variables(record=record))
    request = Request(model_name(model), {} if think is None else {"think": think}, Access(), None)
    opening = [{"role": "system", "content": system}] if system else []
    conversation = _Conversation(open_provider(context, host), request, opening)
    is_typed = bool(sys.stdin and sys.stdin.isatty())
    if is_typed and not prompt:
        _converse(conversation)
        return
    parts = (" ".join(prompt or ()), "" if is_typed else _piped_text())
    if not (question := "\n\n".join(part for part in parts if part.strip())):
        raise CommandError("There is nothing to ask. Give a PROMPT, or pipe one in.")
    conversation.ask(question)


class _Printer:
    """Prints the answer to standard output and the reasoning to standard error."""

    def __init__(self) -> None:
        self.answer: list[str] = []
        self._is_reasoning = False
        self._is_line_open = False

    def show(self, event: ChatEvent) -> None:
        if not isinstance(event, Text | Reasoning) or not event.text:
            return
        if isinstance(event, Reasoning) != self._is_reasoning:
            self.end_line()
            self._is_reasoning = not self._is_reasoning
        if not self._is_reasoning:
            self.answer.append(event.text)
        self._is_line_open = not event.text.endswith("\n")
        write(event.text, "dim" if self._is_reasoning else "", to_stderr=self._is_reasoning)

    def end_line(self) -> None:
        if self._is_line_open:
            write("\n", to_stderr=self._is_reasoning)
        self._is_line_open = False


@dataclass
class _Conversation:
    provider: OllamaProvider
    request: Request
    messages: list[dict[str, str]]
    has_worked: bool = False

    def ask(self, question: str) -> None:
        """A turn that fails or is interrupted is not remembered."""
        asked = [*self.messages, {"role": "user", "content": question}]
        printer = _Printer()
        try:
            serving = Serving(core_of(self.provider), self.request)
            summary = serving.chat(asked, {}, streamed=True).wait(printer.show)
        finally:
            printer.end_line()
        self.messages = [*asked, {"role": "assistant", "content": "".join(printer.answer)}]
        self.has_worked = True
        for warning in summary.report.warnings:
            warn(warning)
        if summary.finish_reason == "length":
            warn("The answer was cut off: see OLLAMA_NUM_PREDICT and CORVID_OLLAMA_MAX_CTX.")

    def clear(self) -> None:
        self.messages = [message for message in self.messages if message["role"] == "system"]


def _converse(conversation: _Conversation) -> None:
    say("Send a message. /help lists the commands, and /bye or Ctrl-D leaves.", "dim")
    for typed in typed_input():
        command = typed.text.split()[0]
        if not typed.is_command:
            _take_turn(conversation, typed.text)
        elif command in EXIT_COMMANDS:
            return
        elif command == "/clear":
            conversation.clear()
            say("The conversation is forgotten.", "dim")
        elif command in ("/help", "/?"):
            write(_HELP)
        else:
            show_error(f"There is no command {command}. /help lists those that there are.")


def _take_turn(conversation: _Conversation, question: str) -> None:
    try:
        conversation.ask(question)
    except KeyboardInterrupt:
        say("Stopped.", "dim")
    except CorvidOllamaError as error:
        if not conversation.has_worked:  # The name or the host is wrong, and will stay so.
            raise
        show_error(str(error))
    write("\n")


def _piped_text() -> str:
    data = sys.stdin.buffer.read() if sys.stdin else b""
    try:
        return data.decode(json.detect_encoding(data)).rstrip("\r\n")  # UTF-8, 16 or 32.
    except UnicodeDecodeError as error:
        raise CommandError(
            f"The piped input is not UTF-8 text (at byte {error.start}). Convert it first."
        ) from None
