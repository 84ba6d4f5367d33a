"""What `validate` asks of a model, and how it judges the replies.

A check makes one request and returns what was wrong with the reply, or None.
"""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...toolcalls.schemas.validation import schema_problem
from ..common.caller import Caller, Message

# Each run takes the next: (city, another city, a temperature that nobody would guess)
_PLACES = (("Paris", "Tokyo", 37), ("Lisbon", "Cairo", 41), ("Oslo", "Lima", 29))
_TOOL_NAME = "get_weather"
_TOOL = {
    "type": "function",
    "function": {
        "name": _TOOL_NAME,
        "description": "Get the current weather in one city.",
        "parameters": {
            "type": "object",
            "properties": {"city": {"type": "string", "description": "The city's name."}},
            "required": ["city"],
        },
    },
}
_REPORT_SCHEMA = {
    "type": "object",
    "properties": {"city": {"type": "string"}, "celsius": {"type": "number"}},
    "required": ["city", "celsius"],
    "additionalProperties": False,
}
_THINK_TAG = re.compile(r"</?think>")


@dataclass(frozen=True, slots=True)
class Trial:
    """One run of a check."""

    caller: Caller
    number: int
    params: Mapping[str, Any]

    @property
    def place(self) -> tuple[str, str, int]:
        return _PLACES[self.number % len(_PLACES)]

    def ask(self, messages: list[Message], *, streamed: bool | None = None, **params: Any) -> Any:
        """Unless the check decides, every other run is streamed."""
        streamed = self.number % 2 == 1 if streamed is None else streamed
        call = self.caller.stream if streamed else self.caller.ask
        return call(messages, seed=self.number + 1, **self.params, **params)


Check = Callable[[Trial], str | None]


def answers(trial: Trial) -> str | None:
    return _unless_text(trial.ask([_user("Say hello in one short sentence.")], streamed=False))


def streams(trial: Trial) -> str | None:
    return _unless_text(trial.ask([_user("Count from one to five in words.")], streamed=True))


def embeds(trial: Trial) -> str | None:
    first, second = trial.caller.embed(["A crow solves a puzzle.", "Interest rates are rising."])
    return None if any(first) and first != second else "Different texts got the same vector."


def calls_a_tool(trial: Trial) -> str | None:
    city = trial.place[0]
    return _unless_called_for([city], trial.ask([_weather_question(city)], tools=[_TOOL]))


def calls_in_parallel(trial: Trial) -> str | None:
    city, other, _ = trial.place
    question = _user(f"What is the weather in {city} and in {other}? Look both up at once.")
    return _unless_called_for([city, other], trial.ask([question], tools=[_TOOL]))


def uses_a_result(trial: Trial) -> str | None:
    reply = trial.ask(_answered_call(trial), tools=[_TOOL])
    if reply.message.tool_calls:
        return "It called a tool again instead of answering."
    if problem := _unless_text(reply):
        return problem
    is_used = str(trial.place[2]) in reply.message.content
    return None if is_used else "The answer lacks the temperature that the tool gave."


def refrains_from_calling(trial: Trial) -> str | None:
    question = _user(f"In which country is {trial.place[0]}? Answer in one sentence.")
    reply = trial.ask([question], tools=[_TOOL])
    return "It called a tool that was not needed." if _calls(reply) else _unless_text(reply)


def follows_a_schema(trial: Trial) -> str | None:
    """Asked after a tool's result, as agents do, since each mode renders that history its way."""
    messages = [*_answered_call(trial), _user("Give the city and its temperature as JSON.")]
    wanted = {"type": "json_schema", "json_schema": {"name": "report", "schema": _REPORT_SCHEMA}}
    reply = trial.ask(messages, response_format=wanted)
    try:
        report = json.loads(reply.message.content or "")
    except (ValueError, RecursionError):
        return "The answer is not JSON."
    return "The JSON does not fit the schema." if schema_problem(report, _REPORT_SCHEMA) else None


def reasons(trial: Trial) -> str | None:
    question = _user(f"What is {trial.place[2]} times 12? Answer without tools.")
    reply = trial.ask([question], tools=[_TOOL], reasoning_effort="low")
    if not (getattr(reply.message, "reasoning_content", None) or "").strip():
        return "It gave no reasoning."
    if _THINK_TAG.search(reply.message.content or ""):
        return "Its reasoning leaked into the answer."
    return _unless_text(reply)


TOOL_CALL, REASONING = "tool call", "reasoning"
CHAT_CHECKS: dict[str, Check] = {"answer": answers, "stream": streams}
EMBEDDING_CHECKS: dict[str, Check] = {"embedding": embeds}
FULL_CHECKS: dict[str, Check] = {
    TOOL_CALL: calls_a_tool,
    "parallel calls": calls_in_parallel,
    "use of a result": uses_a_result,
    "no needless call": refrains_from_calling,
    "structured output": follows_a_schema,
    REASONING: reasons,
}


def _user(text: str) -> Message:
    return {"role": "user", "content": text}


def _weather_question(city: str) -> Message:
    return _user(f"What is the temperature in {city} right now, in Celsius?")


def _answered_call(trial: Trial) -> list[Message]:
    city, _, celsius = trial.place
    function = {"name": _TOOL_NAME, "arguments": json.dumps({"city": city})}
    call = {"id": "call_1", "type": "function", "function": function}
    result = json.dumps({"city": city, "celsius": celsius})
    return [
        _weather_question(city),
        {"role": "assistant", "tool_calls": [call]},
        {"role": "tool", "tool_call_id": call["id"], "content": result},
    ]


def _calls(reply: Any) -> list[Any]:
    return [call.function for call in reply.message.tool_calls or ()]


def _unless_text(reply: Any) -> str | None:
    if (reply.message.content or "").strip():
        return None
    is_cut = reply.finish_reason == "length"
    return "It reached the token limit before answering." if is_cut else "The answer is empty."


def _unless_called_for(cities: list[str], reply: Any) -> str | None:
    calls = _calls(reply)
    if len(calls) != len(cities):
        made = {0: "no call", 1: "1 call"}.get(len(calls), f"{len(calls)} calls")
        return f"It made {made} instead of {len(cities)}."
    given = [json.loads(call.arguments).get("city") for call in calls if call.name == _TOOL_NAME]
    named = [text.lower() for text in given if isinstance(text, str)]
    is_right = len(named) == len(cities) and all(
        any(city.lower() in text for text in named) for city in cities
    )
    return None if is_right else "It called with the wrong arguments."
