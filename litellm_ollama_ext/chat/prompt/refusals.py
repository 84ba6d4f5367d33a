"""Changing a request that Ollama refused, so that the same host will take it."""

from dataclasses import replace

from ... import errors
from ...notices import Reason
from ...ollama import error_texts
from .correction import Correction
from .fitting import Fitting
from .learner import Learner
from .plan import Plan


def adapt_to_refusal(
    error: errors.CorvidOllamaError, plan: Plan, fitting: Fitting, learner: Learner
) -> Correction | None:
    """How to ask next, or None if no change would help. Raises if none ever can."""
    model, reason = plan.model, None
    match error:
        case error_texts.TemplateError() | error_texts.SchemaError():
            return _in_text_mode(plan, error)
        case errors.ContextWindowError():
            fitting.make_room(error)
            reason = Reason.WINDOW_GROWN
        case errors.OutOfMemoryError():
            reason = Reason.WINDOW_SHRUNK if fitting.shrink() else None
        case error_texts.ThinkLevelError() if _chose_level(plan):
            learner.learn(model, refused_levels=model.lessons.refused_levels | {plan.body["think"]})
            reason = Reason.THINK_LEVEL_REFUSED
        case error_texts.CapabilityError(capability=name) if model.can(name):
            learner.learn(model, refused_capabilities=model.lessons.refused_capabilities | {name})
            is_demanded = (name, plan.request.tool_mode) == ("tools", "native")
            reason = None if is_demanded else Reason.CAPABILITY_REFUSED
    return replace(plan.correction, reason=reason) if reason else None


def _chose_level(plan: Plan) -> bool:
    """Whether the level was our reading of the caller's wish, so that `true` may replace it."""
    is_level = isinstance(plan.body.get("think"), str)
    return is_level and not (plan.request.think.is_verbatim or plan.model.profile.takes_levels)


def _in_text_mode(plan: Plan, error: errors.InvalidRequestError) -> Correction | None:
    """In text mode a template sees neither tools nor calls, and so cannot refuse them."""
    has_past_calls = any("tool_calls" in message for message in plan.body.get("messages", ()))
    if plan.request.tool_mode == "native" or not (has_past_calls or "tools" in plan.body):
        return None
    is_history = has_past_calls and isinstance(error, error_texts.TemplateError)
    reason = Reason.HISTORY_REFUSED if is_history else Reason.TOOLS_REFUSED
    return replace(plan.correction, reason=reason, avoids_native_tools=True)


def explained(error: errors.CorvidOllamaError, plan: Plan) -> errors.CorvidOllamaError:
    """Ollama does not say whose schema it could not compile."""
    if not (isinstance(error, error_texts.SchemaError) and "format" in plan.body):
        return error
    return errors.InvalidRequestError(
        f"Ollama cannot compile the schema of {_schemas_owner(plan)}. "
        f"Simplify or correct it. {error}"
    )


def _schemas_owner(plan: Plan) -> str:
    if plan.tools:
        name = plan.tools.choice.name
        return f"tool {name}" if name else f"one of the tools {plan.tools.toolbox.listing()}"
    assert plan.format
    return f"`response_format` {plan.format.name:.100}".rstrip()
