"""Writes calls in every dialect, as each family's chat template does."""

import json

M3 = "]<]minimax[>["


def js(value, **options):
    return json.dumps(value, ensure_ascii=False, **options)


def call(name, arguments, key="arguments"):
    return {"name": name, key: arguments}


def array(calls):
    return js([call(*c) for c in calls])


def raw(value):
    return value if isinstance(value, str) else js(value)


def python(name, arguments, spell=repr):
    return f"{name}({', '.join(f'{key}={spell(value)}' for key, value in arguments.items())})"


def python_list(calls):
    return f"[{', '.join(python(*c) for c in calls)}]"


def gemma(value, quote):
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{gemma(item, quote)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(gemma(item, quote) for item in value) + "]"
    return f"{quote}{value}{quote}" if isinstance(value, str) else js(value)


def each(write, joint="", around="{}"):
    return lambda calls: around.format(joint.join(write(*c) for c in calls))


def qwen(name, arguments):
    values = "".join(f"<parameter={k}>\n{raw(v)}\n</parameter>\n" for k, v in arguments.items())
    return f"<function={name}>\n{values}</function>"


def glm(name, arguments, joint):
    values = (
        f"<arg_key>{k}</arg_key>{joint}<arg_value>{raw(v)}</arg_value>"
        for k, v in arguments.items()
    )
    return joint.join([f"<tool_call>{name}", *values, "</tool_call>"])


def invoke(name, arguments, prefix=""):
    tag = f"{prefix}parameter"
    values = "".join(f'<{tag} name="{k}">{raw(v)}</{tag}>\n' for k, v in arguments.items())
    return f'<{prefix}invoke name="{name}">\n{values}</{prefix}invoke>'


def minicpm(name, arguments):
    values = (f'<param name="{k}"><![CDATA[{raw(v)}]]></param>' for k, v in arguments.items())
    return f'<function name="{name}">{"".join(values)}</function>'


def kimi(name, arguments):
    values = "".join(
        f'<|open|>argument key="{k}" type="{"string" if isinstance(v, str) else "object"}"<|sep|>'
        f"{raw(v)}<|close|>argument<|sep|>"
        for k, v in arguments.items()
    )
    return f'<|open|>call tool="{name}" index="1"<|sep|>{values}<|close|>call<|sep|>'


def minimax(name, arguments):
    def elements(value):
        if not isinstance(value, dict | list):
            return raw(value)
        pairs = value.items() if isinstance(value, dict) else [("item", item) for item in value]
        return "".join(f"{M3}<{key}>{elements(item)}{M3}</{key}>" for key, item in pairs)

    return f'{M3}<invoke name="{name}">{elements(arguments)}{M3}</invoke>'


def dsml(name, arguments):
    values = "".join(
        f'<｜DSML｜parameter name="{k}" string="{js(isinstance(v, str))}">{raw(v)}'
        "</｜DSML｜parameter>\n"
        for k, v in arguments.items()
    )
    return f'<｜DSML｜invoke name="{name}">\n{values}</｜DSML｜invoke>'


def deepseek(body):
    return each(
        lambda n, a: f"<｜tool▁call▁begin｜>{body(n, js(a))}<｜tool▁call▁end｜>",
        around="<｜tool▁calls▁begin｜>{}<｜tool▁calls▁end｜>",
    )


def openai(calls):
    items = [{"id": "x", "type": "function", "function": call(n, js(a))} for n, a in calls]
    return js({"tool_calls": items})


def cohere(calls):
    items = [{"tool_call_id": "0", "tool_name": n, "parameters": a} for n, a in calls]
    return f"<|START_ACTION|>{js(items, indent=2)}<|END_ACTION|>"


# Keyed by the label that the calls must get, then a variant's name.
WRITERS = {
    "bare_json": each(lambda n, a: js(call(n, a)), "\n"),
    "bare_json/array": array,
    "bare_json/ascii": each(lambda n, a: json.dumps({"args": a, "name": n}), "; "),
    "bare_json/python": each(lambda n, a: repr(call(n, a)), "\n"),
    "bare_json/openai": openai,
    "fenced_json": each(lambda n, a: f"```json\n{js(call(n, a), indent=2)}\n```", "\n\n"),
    "fenced_json/array": lambda calls: f"```\n{array(calls)}\n```",
    "fenced_json/openai": lambda calls: f"```json\n{openai(calls)}\n```",
    "hermes": each(lambda n, a: f"<tool_call>\n{js(call(n, a))}\n</tool_call>", "\n"),
    "hermes/unclosed": each(lambda n, a: f"<tool_call>{js(call(n, a))}", "\n"),
    "hermes/array": lambda calls: f"<tool_call>{array(calls)}",
    "hermes_tools": each(lambda n, a: f"<tools>{js(call(n, a))}</tools>", "\n"),
    "llama_python_tag": each(
        lambda n, a: js({"type": "function", **call(n, a, "parameters")}),
        "; ",
        "<|python_tag|>{}<|eom_id|>",
    ),
    "llama_function": each(lambda n, a: f"<function={n}>{js(a)}</function>"),
    "mistral_array": lambda calls: f"[TOOL_CALLS] {array(calls)}",
    "mistral_args": each(lambda n, a: f"[TOOL_CALLS]{n}[ARGS]{js(a)}"),
    "mistral_args/id": each(lambda n, a: f"[TOOL_CALLS]{n}[CALL_ID]a1B2c3D4e[ARGS]{js(a)}"),
    "mistral_args/short": each(lambda n, a: f"[TOOL_CALLS]{n}{js(a)}"),
    "name_as_key": lambda calls: js([{n: a} for n, a in calls]),
    "name_as_key/pairs": lambda calls: js([[n, a] for n, a in calls]),
    "name_as_key/apertus": lambda calls: (
        f"<|tools_prefix|>{js([{n: a} for n, a in calls])}<|tools_suffix|>"
    ),
    "name_then_json": each(lambda n, a: f"<tool_call>{n}\n{js(a)}</tool_call>", "\n"),
    "hermes/unlisted": each(lambda n, a: f"<|Zork-Function-Call|>{js(call(n, a))}<|zork_done|>"),
    "granite": lambda calls: f"<|tool_call|>{array(calls)}<|/tool_call|>",
    "granite/20b": each(lambda n, a: f"<function_call> {js(call(n, a))}", " "),
    "phi": lambda calls: f"functools{array(calls)}",
    "cohere": cohere,
    "nemotron": lambda calls: f"<TOOLCALL>{array(calls)}</TOOLCALL>",
    "deepseek": deepseek(lambda n, a: f"function<｜tool▁sep｜>{n}\n```json\n{a}\n```"),
    "deepseek/3.1": deepseek(lambda n, a: f"{n}<｜tool▁sep｜>{a}"),
    "kimi": each(
        lambda n, a: (
            f"<|tool_call_begin|>functions.{n}:0<|tool_call_argument_begin|>{js(a)}"
            "<|tool_call_end|>"
        ),
        around="<|tool_calls_section_begin|>{}<|tool_calls_section_end|>",
    ),
    "harmony": each(
        lambda n, a: (
            f"<|start|>assistant<|channel|>commentary to=functions.{n} <|constrain|>json"
            f"<|message|>{js(a)}<|call|>"
        )
    ),
    "react": each(lambda n, a: f"Action: {n}\nAction Input: {js(a, indent=1)}", "\n"),
    "qwen_xml": each(lambda n, a: f"<tool_call>\n{qwen(n, a)}\n</tool_call>", "\n"),
    "qwen_xml/bare": each(qwen, "\n"),
    "glm": each(lambda n, a: glm(n, a, "\n"), "\n"),
    "glm/4.7": each(lambda n, a: glm(n, a, "")),
    "invoke": each(invoke, "\n", "<minimax:tool_call>\n{}\n</minimax:tool_call>"),
    "invoke/bare": each(invoke, "\n"),
    "invoke/prefixed": each(
        lambda n, a: invoke(n, a, "zork:"), "\n", "<zork:batch>\n{}\n</zork:batch>"
    ),
    "invoke/minicpm": each(minicpm),
    "invoke/kimi": each(kimi, around="<|open|>tools<|sep|>{}<|close|>tools<|sep|>"),
    "invoke/minimax": each(minimax, around=f"{M3}<tool_call>\n{{}}\n{M3}</tool_call>"),
    "deepseek_dsml": each(dsml, "\n", "<｜DSML｜function_calls>\n{}\n</｜DSML｜function_calls>"),
    "pythonic": python_list,
    "pythonic/quoted": lambda calls: repr([python(*c) for c in calls]),
    "pythonic/fenced": lambda calls: f"```\n{python_list(calls)}\n```",
    "pythonic/llama4": lambda calls: f"<|python_start|>{python_list(calls)}<|python_end|>",
    "lfm2": lambda calls: f"<|tool_call_start|>{python_list(calls)}<|tool_call_end|>",
    "olmo3": each(lambda n, a: python(n, a, js), "\n", "<function_calls>{}</function_calls>"),
    "gemma_tool_code": each(lambda n, a: f"print({python(n, a)})", "\n", "```tool_code\n{}\n```"),
    "gemma4": each(lambda n, a: "<|tool_call>call:" + n + gemma(a, '<|"|>') + "<tool_call|>"),
    "functiongemma": each(
        lambda n, a: f"<start_function_call>call:{n}{gemma(a, '<escape>')}<end_function_call>"
    ),
}
