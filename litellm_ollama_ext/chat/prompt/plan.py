"""How one attempt asks Ollama: tools natively or in text, which format, thinking or not."""

from ...notices import Code, Notice
from ...ollama.models import ServedModel
from ...ollama.wire import Json
from ...settings import Settings
from ...toolcalls.offer.native_schemas import native_tools
from ...toolcalls.offer.tool_choice import ANSWER_KEY, call_format
from ...toolcalls.offer.tool_prompt import describe_tools
from ...toolcalls.schemas.grammar import compilable
from ..request.formats import ANY_OBJECT
from ..request.messages import Conversation, Message, without_unreadable_media
from ..request.options import chat_options
from ..request.parameters import ChatRequest
from ..request.thinking import ThinkWish
from .correction import Constraint, Correction
from .rendering import render_messages
from .think_field import think_field

# No example is given, since small models copy it.
_CALL_OR_ANSWER = (
    "Reply with one JSON object. It is either a tool call, or it has the single key "
    f'"{ANSWER_KEY}", which holds your answer to the user.'
)
# A built-in parser acts on its opener even inside a string.
_ESCAPE_OPENERS = r"If a string holds a tag, write its first character as \u003c or \u005b."
_TOOLS_HIDDEN = (
    "The template of {} leaves the tools or their results out of some prompts. "
    'Leave out tool_mode="native".'
)


class Plan:
    def __init__(
        self,
        request: ChatRequest,
        conversation: Conversation,
        correction: Correction,
        model: ServedModel,
        settings: Settings,
    ) -> None:
        self.request = request
        self.correction = correction
        self.model = model
        self.is_completion = False
        self.dropped_messages = 0
        constraint = correction.constraint
        self.tools = tools = None if constraint is Constraint.FORMATTED_ANSWER else request.tools
        self.requires_call = bool(tools and tools.choice.mode == "required")
        self.is_forced = self.requires_call or constraint is Constraint.CALL
        """A call is demanded, by the caller or by a correction."""
        self.format = None if self.requires_call else request.format
        """What an answer is checked against."""
        self._may_answer = constraint is Constraint.CALL_OR_ANSWER and not self.is_forced
        self.offers_answer = self._may_answer and not model.ignores_format
        """The reply is held to a format that admits a call or a plain answer."""
        # A format binds the whole output, which leaves no room for a native call.
        self._has_call_format = self.offers_answer or (self.is_forced and not model.is_cloud)
        must_use_text = correction.avoids_native_tools or self._has_call_format
        self.is_native = not must_use_text and _prefers_native(request, model)

        conversation, self.warnings = without_unreadable_media(conversation, model)
        self.body: Json = {"model": model.name, "stream": True, **request.passed_on}
        self._instructions: list[str] = []
        """For the system message."""
        self.injected_texts = [turn.content for turn in correction.added_turns if turn.is_injected]
        """What a correction tells the model, which must not come back as the answer."""
        self._add_tools()
        hints = self._add_hints()
        self._add_format()
        self._add_think()
        is_for_tools = bool(request.tools) and not request.has_ollamas_defaults
        options = chat_options(request.options, model, settings, has_tools=is_for_tools)
        if correction.token_limit:
            options["num_predict"] = correction.token_limit
        self.body["options"] = options
        self.limit: int | None = max(options.get("num_predict", 0), 0) or None
        """The token limit, if someone chose one."""
        messages = [*conversation.messages, *correction.added_turns, *hints]
        self.body["messages"] = render_messages(
            Conversation(conversation.system, messages),
            self._instructions,
            request.tools,
            model,
            as_text=not self.is_native,
        )

    @property
    def path(self) -> str:
        return "/api/generate" if "prompt" in self.body else "/api/chat"

    @property
    def is_format_enforced(self) -> bool:
        """Whether Ollama should hold the model to the body's `format` from the first token."""
        thinks_first = self.body.get("think") or self.model.profile.takes_levels
        return "format" in self.body and not (thinks_first or self.model.ignores_format)

    def _add_tools(self) -> None:
        """A correction changes neither the tools nor what is said of them, to keep the cache."""
        if not (tools := self.tools):
            return
        model, required = self.model, self.requires_call
        toolbox = tools.toolbox.only(tools.choice.name)
        if self.is_native:
            skipped, view = model.quirks.skipped_parameters, model.quirks.schema_view
            self.body["tools"] = toolbox.rendered(
                native_tools, skipped=skipped, view=view, **tools.string_formats
            )
            self._instructions += [f"You must call a tool now: {toolbox.listing()}."] * required
            if model.quirks.hides_tools:
                self.warnings.append(Notice(Code.TOOLS_HIDDEN, _TOOLS_HIDDEN.format(model.name)))
            return
        several = (
            tools.asks_for_parallel if required and not model.is_cloud else tools.allows_parallel
        )
        wording = {"required": required, "parallel": several and not tools.choice.name}
        self._instructions.append(
            toolbox.rendered(describe_tools, **wording, **tools.string_formats)
        )

    def _add_hints(self) -> list[Message]:
        """They join the system message, or else are returned to follow the correction's turns."""
        hints = [_CALL_OR_ANSWER] * self.offers_answer
        hints += [_ESCAPE_OPENERS] * (self._may_answer and self.model.facts.has_parser)
        self.injected_texts += hints
        if hints and self.correction.added_turns:
            return [Message("user", " ".join(hints), is_injected=True)]
        self._instructions += hints
        return []

    def _add_format(self) -> None:
        wanted, tools, model = self.format, self.tools, self.model
        if tools and self._has_call_format:
            name = self.correction.tool or tools.choice.name
            several = tools.allows_parallel if self.offers_answer else tools.asks_for_parallel
            self.body["format"] = call_format(
                tools.toolbox.only(name),
                parallel=several and not name,
                or_answer=self.offers_answer,
                # A Jinja model writes keys in alphabetical order, and has to name the tool first.
                arguments_key="parameters" if model.facts.has_jinja_template else "arguments",
            )
        elif wanted and not tools:
            # A Jinja model is held to a schema, but not to "json".
            is_plain = wanted is ANY_OBJECT and not model.facts.has_jinja_template
            self.body["format"] = "json" if is_plain else compilable(wanted.schema)
        if wanted and (wanted is not ANY_OBJECT or tools or model.ignores_format):
            self._instructions.append(wanted.instruction)

    def _add_think(self) -> None:
        correction, model = self.correction, self.model
        wants_answer = correction.constraint is Constraint.FORMATTED_ANSWER and not model.is_cloud
        skips_thinking = correction.skips_thinking or self._has_call_format or wants_answer
        wish = ThinkWish(False) if skips_thinking else self.request.think
        if (think := think_field(wish, model, has_format="format" in self.body)) is not None:
            self.body["think"] = think


def _prefers_native(request: ChatRequest, model: ServedModel) -> bool:
    if request.tool_mode != "auto":
        return request.tool_mode == "native"
    if request.tools and model.facts.has_jinja_template and "logprobs" in request.passed_on:
        return False  # llama-server refuses the two together.
    prefers_text = model.prefers_text_tools or model.lessons.refuses_past_calls
    return model.can("tools") and not prefers_text
