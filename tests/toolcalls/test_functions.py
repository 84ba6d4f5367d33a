"""The five public functions."""

import subprocess
import sys

import pytest
from pydantic import BaseModel

from litellm_ollama_ext.toolcalls import (
    extract_tool_calls,
    normalize_tool_args,
    strip_tool_calls,
)
from tests.toolcalls.reading import tool


def test_they_load_neither_litellm_nor_jsonschema():
    code = "import sys, litellm_ollama_ext.toolcalls\n"
    code += "print({'litellm', 'jsonschema'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("tools", [["brew"], {"brew"}, "brew", [{"name": "brew"}], tool("brew")])
def test_tools_may_be_given_in_any_form(tools):
    content = "On it.\n\n<function=brew><parameter=cups>2</parameter></function>\n\nWait."
    assert extract_tool_calls(content, tools) == [{"name": "brew", "arguments": {"cups": 2}}]
    assert strip_tool_calls(content, tools) == "On it.\n\nWait."


class Order(BaseModel):
    cups: int


class Definition(BaseModel):
    name: str = "brew"
    parameters: dict = Order.model_json_schema()


@pytest.mark.parametrize("schema", [Order, Order.model_json_schema(), Definition()])
def test_a_schema_may_be_given_in_any_form(schema):
    assert normalize_tool_args({"cups": "2"}, schema) == {"cups": 2}
    [call] = extract_tool_calls("brew(cups='2')", {"brew": schema, "rinse": print})
    assert call["arguments"] == {"cups": 2}


def test_content_that_is_no_string_is_refused():
    with pytest.raises(TypeError, match="`content` must be a string, not list"):
        extract_tool_calls([{"type": "text", "text": "brew()"}], ["brew"])


def test_nothing_in_gives_nothing_out():
    assert extract_tool_calls(None, ["brew"]) == extract_tool_calls("brew()", None) == []
