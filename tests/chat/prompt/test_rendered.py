"""What a real Ollama renders of our requests. No model has to write more than a token.

Set CORVID_OLLAMA_TEST_HOST, and CORVID_OLLAMA_TEST_MODEL to one model or several with commas.
"""

import base64
import json
import os
import re
import struct
import zlib

import httpx
import pytest

from litellm_ollama_ext.addresses import parse_address

from ...support import ask_by, turn_with, user

HOST = os.environ.get("CORVID_OLLAMA_TEST_HOST")
MODELS = os.environ.get("CORVID_OLLAMA_TEST_MODEL", "").split(",")
pytestmark = [
    pytest.mark.skipif(not (HOST and all(MODELS)), reason="no real Ollama was named"),
    pytest.mark.timeout(900),
]
OPENING = [{"role": "system", "content": "SYSTEM_TEXT"}, user("QUESTION")]
MEDIA = r"\[img-\d+]|<__\w+__>"


def tool(**properties):
    parameters = {"type": "object", "properties": properties}
    function = {"name": "file", "description": "TOOL_TEXT", "parameters": parameters}
    return [{"type": "function", "function": function}]


def word(description):
    return {"type": "string", "description": description}


TOOLS = tool(title=word("A title."))


def step(number):
    call = ("file", {"title": f"ARGUMENT_{number}"})
    return turn_with(call, result=f"RESULT_{number}")


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return request.param


@pytest.fixture(params=["whole", "stream"])
def render(request, use, model):
    bodies = []

    def keep(sent):
        if sent.url.path == "/api/chat":
            bodies.append(json.loads(sent.content))

    def render(messages, **params):
        limits = {"max_tokens": 1, "num_thread": 1, "corrective_retry": False}
        ask_by(request.param, model, messages, **limits, **params)
        body = bodies[-1] | {"stream": False, "_debug_render_only": True}
        answer = httpx.post(f"{parse_address(HOST).url}/api/chat", json=body, timeout=600).json()
        return answer["_debug_info"]["rendered_template"]

    use(api_base=HOST, event_hooks={"request": [keep]})
    return render


def test_the_tools_and_the_history_are_shown_after_a_result_and_keep_their_place(render):
    first = render(OPENING, tools=TOOLS)
    later = render([*OPENING, *step(1), *step(2)], tools=TOOLS)
    assert all(text in later for text in ("SYSTEM_TEXT", "TOOL_TEXT"))
    assert re.search("ARGUMENT_1.*RESULT_1.*ARGUMENT_2.*RESULT_2", later, re.DOTALL)
    assert later.startswith(first[: first.index("QUESTION")])


def test_every_parameter_is_shown(render):
    names = ("description", "type", "properties", "required", "nullable")
    inner = {"type": "object", "properties": {"type": word("ABOUT_inner")}}
    tools = tool(**{name: word(f"ABOUT_{name}") for name in names}, inner=inner)
    prompt = render(OPENING, tools=tools)
    assert [name for name in (*names, "inner") if f"ABOUT_{name}" not in prompt] == []


def test_text_beside_a_call_comes_before_the_result_and_leaves_the_turn_open(render):
    call, result = step(1)
    prompt = render([*OPENING, call | {"content": "PREAMBLE"}, result], tools=TOOLS)
    silent = render([*OPENING, call, result], tools=TOOLS)
    before, _, after = prompt.partition("RESULT_1")
    assert "PREAMBLE" in before and "ARGUMENT_1" in before
    assert after == silent.partition("RESULT_1")[2]


def test_two_assistant_messages_at_the_end_are_shown(render):
    said = [{"role": "assistant", "content": text} for text in ("FIRST", "SECOND")]
    assert re.search("SYSTEM_TEXT.*FIRST.*SECOND", render([*OPENING, *said]), re.DOTALL)


def picture(shade):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", 56, 56, 8, 0, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress(bytes([0, *[shade] * 56]) * 56)
    data = b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, [header, pixels, b"IEND"]))
    url = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    return {"type": "image_url", "image_url": {"url": url}}


@pytest.mark.parametrize("place", ["user", "result", "results in text mode"])
def test_images_stand_where_they_were_put(render, model, place):
    if (
        "vision"
        not in httpx.post(f"{parse_address(HOST).url}/api/show", json={"model": model}).json()[
            "capabilities"
        ]
    ):
        pytest.skip("the model has no vision")
    old = [{"type": "text", "text": "OLD [img]"}, picture(0)]
    new = [{"type": "text", "text": "NEW"}, picture(255)]
    if place == "user":
        prompt = render([user(old + new)])
    elif place == "result":
        prompt = render([*OPENING, *turn_with(("file", {}), result=old + new)], tools=TOOLS)
    else:
        call, one, other = turn_with(("file", {}), ("file", {}))
        history = [*OPENING, call, one | {"content": old}, other | {"content": new}]
        prompt = render(history, tools=TOOLS, tool_mode="text")
    assert re.search(rf"OLD \[img ?].*({MEDIA}).*NEW.*({MEDIA})", prompt, re.DOTALL)
