"""A chat call's parameters, checked and typed. Parameters not named here are dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ...errors import InvalidRequestError
from ...notices import Notice
from ...settings import Settings
from ...toolcalls.offer.tool_choice import ToolChoice, parse_tool_choice
from ...toolcalls.offer.toolbox import Toolbox, shared_toolbox
from ...toolcalls.schemas.validation import load_validator
from . import values
from .formats import Format, read_format
from .hosted_tools import without_hosted_tools
from .loops import OnLoop, with_loops_noted
from .messages import Conversation, read_conversation
from .options import OPTIONS, RUNNER_OPTIONS, has_ollamas_defaults, read_keep_alive, read_options
from .thinking import ThinkWish, read_think_wish

ToolMode = Literal["auto", "native", "text"]

_TOOL_MODES: tuple[ToolMode, ...] = ("auto", "native", "text")
_ON_LOOP: tuple[OnLoop, ...] = ("note", "raise", "ignore")
_MAX_TOP_LOGPROBS = 20
_MAX_CHOICES = 16
# These change the answer and Ollama has nothing like them: name -> values that ask for nothing.
CANNOT_HONOUR: dict[str, tuple[object, ...]] = {
    "best_of": (1,),
    "logit_bias": ({},),
    "modalities": ([], ["text"]),
    "audio": (),
    "web_search_options": (),
    "suffix": ("",),
    "echo": (False,),
}
_OWN_PARAMETERS = """
    max_tokens max_completion_tokens n logprobs top_logprobs options keep_alive shift suffix raw
    response_format format think reasoning_effort thinking chat_template_kwargs think_budget
    tools tool_choice parallel_tool_calls functions function_call tool_mode tool_turn_context
    minimal_system schema_formats_allowed schema_formats_denied
    corrective_retry drop_old_turns truncate stop_repeats on_loop dimensions ollama_defaults
"""
PARAMETERS = frozenset({*_OWN_PARAMETERS.split(), *OPTIONS})
"""All that can change what Ollama is sent, or what becomes of its reply."""


@dataclass(frozen=True, slots=True)
class ToolRequest:
    toolbox: Toolbox
    choice: ToolChoice
    allows_parallel: bool
    asks_for_parallel: bool
    """Only then does a demanded call's grammar admit a list, in which small models tend to loop."""
    string_formats: Mapping[str, list[str]]
    """`formats_allowed` and `formats_denied`, where they were given."""
    minimal_system: bool | str


@dataclass(frozen=True, slots=True)
class ChatRequest:
    conversation: Conversation
    tools: ToolRequest | None
    tool_mode: ToolMode
    options: Mapping[str, Any]
    format: Format | None
    think: ThinkWish
    passed_on: Mapping[str, Any]
    """Top-level fields that go to Ollama as they are."""
    corrective_retry: bool
    drop_old_turns: bool
    has_ollamas_defaults: bool
    """The model's own temperature holds, and what cannot be dropped to fit is cut."""
    stop_repeats: bool
    warnings: Sequence[Notice]
    choices: int
    identity: object = field(default_factory=object)
    """The same for all its choices."""

    @property
    def has_runner_options(self) -> bool:
        return not RUNNER_OPTIONS.isdisjoint([*self.options, *self.passed_on])

    def for_choice(self, index: int) -> "ChatRequest":
        """Each choice is a request of its own. With one seed, they would all be the same."""
        if not index or self.options.get("seed", -1) < 0:
            return self
        return replace(self, options={**self.options, "seed": self.options["seed"] + index})


def flatten(params: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `extra_body` in, and drop what is None."""
    extra = values.mapping("extra_body", params.get("extra_body") or {})
    merged = {
        name: value
        for source in (params, extra)
        for name, value in source.items()
        if value is not None
    }
    if "options" in params and "options" in extra:
        both = (values.mapping("options", source["options"] or {}) for source in (params, extra))
        merged["options"] = {name: value for options in both for name, value in options.items()}
    return merged


def without_unsupported(
    params: Mapping[str, Any], *, is_text_completion: bool
) -> tuple[dict[str, Any], list[Notice]]:
    """For callers who prefer dropping to refusing. That includes a provider's hosted tools."""
    kept, warnings = without_hosted_tools(params, always=True)
    dropped = set(CANNOT_HONOUR) - ({"suffix"} if is_text_completion else set())
    if str(kept.get("n")) not in map(str, range(1, _MAX_CHOICES + 1)):
        dropped.add("n")
    return {name: value for name, value in kept.items() if name not in dropped}, warnings


def read_chat_request(
    messages: object,
    params: Mapping[str, Any],
    settings: Settings,
    fetched_images: Mapping[str, str],
) -> ChatRequest:
    params, warnings = without_hosted_tools(params)
    for name, harmless in CANNOT_HONOUR.items():
        if name in params and params[name] not in harmless:
            raise InvalidRequestError(
                f"Ollama cannot honour `{name}`. Leave it out, or pass drop_params=True."
            )
    if (choices := values.positive("n", params.get("n", 1))) > _MAX_CHOICES:
        values.refuse("n", choices, f"at most {_MAX_CHOICES}")
    conversation, tools = read_conversation(messages, fetched_images), _read_tools(params)
    on_loop = values.one_of("on_loop", params.get("on_loop", settings.on_loop), _ON_LOOP)
    conversation, of_loops = with_loops_noted(conversation, on_loop)
    context = params.get("tool_turn_context", "full")
    if values.one_of("tool_turn_context", context, ("full", "minimal")) == "minimal" and tools:
        conversation = conversation.starting_at(conversation.latest("user") or 0)
    uses_ollamas_defaults = has_ollamas_defaults(params)
    by_default = (
        settings.drop_old_turns if settings.is_set("drop_old_turns") else uses_ollamas_defaults
    )
    # Ollama's own `truncate: true` asks for the same thing, less safely.
    drops = params.get("drop_old_turns", params.get("truncate", by_default))
    corrects = params.get("corrective_retry", settings.corrective_retry)
    if (wanted := read_format(params)) or tools:
        load_validator()  # Now, since on the core loop its import would hold up other replies.
    return ChatRequest(
        conversation=conversation,
        tools=tools,
        tool_mode=values.one_of("tool_mode", params.get("tool_mode", "auto"), _TOOL_MODES),
        options=read_options(params),
        format=wanted,
        think=read_think_wish(params),
        passed_on=_read_passed_on(params),
        corrective_retry=values.boolean("corrective_retry", corrects),
        drop_old_turns=values.boolean("drop_old_turns", drops),
        has_ollamas_defaults=uses_ollamas_defaults,
        stop_repeats=values.boolean(
            "stop_repeats", params.get("stop_repeats", settings.stop_repeats)
        ),
        warnings=[*warnings, *of_loops],
        choices=choices,
    )


def _read_tools(params: Mapping[str, Any]) -> ToolRequest | None:
    offered = params.get("tools") or params.get("functions")
    toolbox = shared_toolbox(offered) if offered else None
    choice = parse_tool_choice(params.get("tool_choice", params.get("function_call")), toolbox)
    if not toolbox or choice.mode == "none":
        return None
    parallel = values.boolean("parallel_tool_calls", params.get("parallel_tool_calls", True))
    formats = {
        name.removeprefix("schema_"): values.strings(name, params[name])
        for name in ("schema_formats_allowed", "schema_formats_denied")
        if name in params
    }
    minimal_system = params.get("minimal_system") or False
    if not isinstance(minimal_system, str) or minimal_system.lower() in ("true", "false"):
        minimal_system = values.boolean("minimal_system", minimal_system)
    is_asked_for = parallel and "parallel_tool_calls" in params
    return ToolRequest(toolbox, choice, parallel, is_asked_for, formats, minimal_system)


def _read_passed_on(params: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if (keep_alive := read_keep_alive(params.get("keep_alive"))) is not None:
        fields["keep_alive"] = keep_alive
    if "shift" in params:
        fields["shift"] = values.boolean("shift", params["shift"])
    if type(params.get("logprobs")) is int:  # The completions API's spelling.
        params = {"top_logprobs": params["logprobs"], "logprobs": True}
    top = values.integer("top_logprobs", params.get("top_logprobs", 0))
    if not 0 <= top <= _MAX_TOP_LOGPROBS:
        values.refuse("top_logprobs", top, f"between 0 and {_MAX_TOP_LOGPROBS}")
    if values.boolean("logprobs", params.get("logprobs", top > 0)):
        fields |= {"logprobs": True, "top_logprobs": top} if top else {"logprobs": True}
    return fields
