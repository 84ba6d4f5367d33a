"""Assistant messages, merged or split so that the model's template shows all that they hold."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...ollama.quirks import Quirks
from ..request.messages import Message


def regrouped(messages: Sequence[Message], quirks: Quirks, *, as_text: bool) -> Iterator[Message]:
    """With `as_text`, calls will become prose, which no template treats differently."""
    for role, group in itertools.groupby(messages, lambda message: message.role):
        run = list(group)
        has_calls = not as_text and any(message.calls for message in run)
        is_last = run[-1] is messages[-1]
        splits = quirks.folds_results or quirks.hides_text_beside_calls
        if role != "assistant":
            yield from run
        elif quirks.refuses_two_prefills and (is_last or not has_calls):
            yield _merged(run)  # Also in mid-history, since that is where the next turn has them.
        elif has_calls and splits:
            yield from _text_then_calls(_merged(run))
        elif has_calls and quirks.merges_turns:
            yield _merged(run)
        else:
            yield from run


def _merged(run: Sequence[Message]) -> Message:
    return Message(
        "assistant",
        "\n\n".join(message.content for message in run if message.content),
        images=[image for message in run for image in message.images],
        thinking="\n\n".join(message.thinking for message in run if message.thinking),
        calls=[call for message in run for call in message.calls],
    )


def _text_then_calls(message: Message) -> list[Message]:
    if not (message.content.strip() or message.images):
        return [replace(message, content="")]
    return [replace(message, calls=[]), Message("assistant", calls=message.calls)]
