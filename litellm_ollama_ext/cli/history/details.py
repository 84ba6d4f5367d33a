"""One call's entry, printed for a person. All of its text goes through the terminal's filter."""

import json
from collections.abc import Iterable
from datetime import datetime

from ...journal import CONTENT_VARIABLE
from ...journal.entry import Entry, Json
from ...notices import REASONS
from ..common.terminal import say, show_quoted, write

_SHORT_ID = 10
_PLAIN_INPUTS = ("prompt", "suffix", "input")
_OUTCOMES = {
    "fixed": "That put it right.",
    "declined": "The model answered in text instead.",
    "not_fixed": "That did not help.",
}


def short_id(entry: Entry) -> str:
    return entry.id.rpartition("-")[2][:_SHORT_ID]


def changes(entry: Entry) -> list[str]:
    """What we did, in codes."""
    report = entry.report
    corrections = (f"{each['reason']} ({each['outcome']})" for each in report["corrections"])
    is_read = entry.has_rescued_call and not (report["corrections"] or report["repairs"])
    read = [f"read {report['dialect']} call"] * is_read
    repairs = (f"repaired {code}" for code in report["repair_codes"])
    reasons = {each["reason"] for each in report["corrections"]}
    warnings = (f"warned {code}" for code in report["warning_codes"] if code not in reasons)
    return list(dict.fromkeys([*corrections, *read, *repairs, *warnings]))


def show_details(entry: Entry) -> None:
    report = entry.report
    say(f"Call {entry.id} to {entry.model}", "bold")
    began = f"{datetime.fromtimestamp(entry.time):%Y-%m-%d %H:%M:%S}"
    outcome = entry.error or entry.outcome
    say(f"It began at {began} and took {entry.seconds:.2f} s. Outcome: {outcome}.")
    if report["attempts"]:
        say(
            f"It waited {report['queue_wait']:.2f} s in the queue and {report['load_time']:.2f} s "
            f"for the model to load. Requests to {report['host']}: {report['attempts']}."
        )
    if entry.prompt_tokens or entry.completion_tokens:  # Ollama counts only at a reply's end.
        window = f", in a window of {report['num_ctx']}" if report["num_ctx"] else ""
        say(f"Tokens: {entry.prompt_tokens} in and {entry.completion_tokens} out{window}.")
    if report["dialect"]:
        say(
            f"Tools were offered in {report['tool_mode']} mode. Calls came as: {report['dialect']}."
        )
    _section("What we did", _steps(report))
    if entry.content:
        _show_content(entry.content)
    else:
        write("\n")
        say(f"The prompt and the reply were not kept: use --record, or {CONTENT_VARIABLE}=true.")


def _steps(report: Json) -> list[str]:
    steps = [
        f"Asked again ({each['reason']}): {REASONS.get(each['reason'], '')} "
        f"{_OUTCOMES.get(each['outcome'], each['outcome'])}"
        for each in report["corrections"]
    ]
    steps += [f"Repaired: {label}" for label in report["repairs"]]
    warnings = zip(report["warning_codes"], report["warnings"], strict=True)
    return [*steps, *(f"Warned ({code}): {text}" for code, text in warnings)] or ["Nothing."]


def _show_content(content: Json) -> None:
    before: list[Json] = []
    for number, attempt in enumerate(content["attempts"], 1):
        messages = _messages(attempt["body"])
        new = [message for message in messages if message not in before]
        heading = "The prompt" if number == 1 else f"What request {number} changed or added"
        if new:
            _section(heading, map(_message, new))
        said = attempt.get("error", {}).get("text")
        written = _written(attempt["lines"]) + [f"[error] {said}"] * bool(said)
        _section(f"What the model wrote (request {number})", written or ["Nothing."])
        before = messages
    if not content["attempts"]:
        _section("The request", [json.dumps(content["request"], ensure_ascii=False)])
    got = [part for choice in content["reply"] for part in _parts(choice)]
    got += [f"[error] {content['error']}"] if content.get("error") else []
    _section("What the caller got", got or ["Nothing."])


def _messages(body: Json) -> list[Json]:
    if "messages" not in body:
        return [{"role": key, "content": body[key]} for key in _PLAIN_INPUTS if key in body]
    names = [tool["function"]["name"] for tool in body.get("tools", ())]
    return [{"role": "tools", "content": ", ".join(names)}] * bool(names) + list(body["messages"])


def _message(message: Json) -> str:
    images = [f"[{len(message['images'])} images]"] if message.get("images") else []
    return f"[{message['role']}] " + "\n".join([*images, *_parts(message)])


def _written(lines: Iterable[Json]) -> list[str]:
    """Ollama's lines, put together. A line in a gateway's shape is shown as it came."""
    whole: Json = {"thinking": "", "content": "", "tool_calls": []}
    for line in lines:
        message = line.get("message") or {"content": line.get("response", "")}
        if "choices" in line or not isinstance(message, dict):
            message = {"content": f"{json.dumps(line, ensure_ascii=False)}\n"}
        for key, so_far in whole.items():
            if isinstance(message.get(key), type(so_far)):
                whole[key] += message[key]
    return _parts(whole)


def _parts(message: Json) -> list[str]:
    trace = [f"[thinking] {message['thinking']}"] if message.get("thinking") else []
    calls = [
        call.get("function", call)
        for call in message.get("tool_calls", ())
        if isinstance(call, dict)
    ]
    text = [str(message["content"])] if message.get("content") else []
    return [*trace, *text, *(f"[call] {json.dumps(call, ensure_ascii=False)}" for call in calls)]


def _section(heading: str, paragraphs: Iterable[str]) -> None:
    write("\n")
    say(heading, "bold")
    for paragraph in paragraphs:
        show_quoted(paragraph)
