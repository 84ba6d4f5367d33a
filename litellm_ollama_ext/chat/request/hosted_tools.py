"""A provider's hosted tools, such as `web_search`, which Ollama cannot run."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InvalidRequestError
from ...notices import Code, Notice
from ...ollama.wire import mapping_of, text_of

Params = Mapping[str, Any]

_AS_A_PARAMETER = "web_search_options"  # What LiteLLM makes of the `web_search` of other APIs.


def without_hosted_tools(params: Params, *, always: bool = False) -> tuple[Params, list[Notice]]:
    """Also gives the warnings. Agents offer such tools by habit, and work without them.

    One that is forced, or the only tool, is refused instead, unless `always` is set.
    """
    if not (hosted := _hosted_names(params)):
        return params, []
    names = ", ".join(f"`{name:.60}`" for name in hosted[:10])
    kept = {name: value for name, value in params.items() if name != _AS_A_PARAMETER}
    if tools := _listed_tools(params):
        kept["tools"] = [tool for tool in tools if not is_hosted(tool)]
    if _is_forced(hosted, params) or not (kept.get("tools") or kept.get("functions")):
        if not always:
            raise InvalidRequestError(
                f"Ollama cannot run a provider's hosted tool ({names}). Leave it out, or pass "
                "drop_params=True."
            )
        kept.pop("tool_choice", None)
    text = f"Left out {names}, as Ollama runs no hosted tools."
    return kept, [Notice(Code.HOSTED_TOOL_LEFT_OUT, text)]


def _hosted_names(params: Params) -> list[str]:
    tools = filter(is_hosted, _listed_tools(params))
    names = [str(tool.get("name") or tool["type"]) for tool in tools]
    return [*names, _AS_A_PARAMETER] if _AS_A_PARAMETER in params else names


def _listed_tools(params: Params) -> Sequence[Any]:
    return params["tools"] if isinstance(params.get("tools"), list | tuple) else ()


def _is_forced(hosted: list[str], params: Params) -> bool:
    """Whether `tool_choice` names one of the hosted tools."""
    choice = mapping_of(params.get("tool_choice"))
    name = text_of(mapping_of(choice.get("function")).get("name") or choice.get("name"))
    named = name or text_of(choice.get("type")).partition("_preview")[0]
    offered = (mapping_of(mapping_of(tool).get("function")) for tool in _listed_tools(params))
    if not named or any(function.get("name") == named for function in offered):
        return False
    return any(tool == named or tool.startswith(f"{named}_") for tool in hosted)


def is_hosted(tool: object) -> bool:
    return isinstance(tool, Mapping) and tool.get("type") not in (None, "function", "custom")
