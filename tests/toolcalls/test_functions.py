"""The five public functions."""

import subprocess
import sys

import pytest
from pydantic import BaseModel

from litellm_ollama_ext.toolcalls import (
    extract_tool_calls,
    match_tool_name,
    normalize_tool_args,
    parse_python_args,
    strip_tool_calls,
)
from tests.toolcalls.reading import exact, tool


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


def test_python_arguments():
    source = "a=1, b='x\\n', c=[True, null, (1,), (2)], from={'k': -1.5e3}"
    source += ", é f=r'\\d', g=\"\\N{BULLET}\""
    assert exact(parse_python_args(source)) == exact(
        {
            "a": 1,
            "b": "x\n",
            "c": [True, None, [1], 2],
            "from": {"k": -1500.0},
            "é f": "\\d",
            "g": "•",
        }
    )
    assert parse_python_args("pot.brew(a=1_000, b=(1 ,  ))") == {"a": 1000, "b": [1]}
    assert parse_python_args("") == parse_python_args("()") == {}


@pytest.mark.parametrize(
    "source", ["1", "a=b", "a=open('x')", "a=1+1", "a='x", "a=1, a=2", "a=1) + (b"]
)
def test_python_that_is_not_literal_keywords_is_refused(source):
    with pytest.raises(ValueError, match=r"literal values|needs a name"):
        parse_python_args(source)


@pytest.mark.parametrize(
    "written",
    [
        *("GET_FORECAST", "getForecast", "get-forecast", "functions.get_forecast:3"),
        *("get_forecast<|channel|>commentary", " get_forecast\n", "get_forcast", "get_forecats"),
        *("get_forecasts", "get_forezast", "gt_forecast", "gte_forecast", "functions.getForcast"),
    ],
)
def test_names_that_mean_one_tool(written):
    assert match_tool_name(written, ["get_forecast", "get_time"]) == "get_forecast"


def test_a_lost_plural_is_a_slip():
    assert match_tool_name("list_file", ["list_files"]) == "list_files"


@pytest.mark.parametrize(
    ("written", "offered"),
    [
        ("set_x", ["get_x"]),
        ("wiki_set_page", ["wiki_get_page"]),
        ("unlock_door", ["lock_door"]),
        ("block_user", ["lock_user"]),
        ("lint_files", ["list_files"]),
        ("mount_disks", ["count_disks"]),
        ("get_x", ["get_y"]),
        ("get_date", ["get_data"]),
        ("list_posts", ["list_ports"]),
        ("to_usb", ["to_usd"]),
        ("hash_sha257", ["hash_sha256"]),
        ("get_userz", ["get_user", "get_users"]),
        ("GetUser", ["get_user", "getUser"]),
        ("关灯设备", ["关门设备"]),
        ("forecast", ["get_forecast"]),
        ("", ["a"]),
    ],
)
def test_names_that_are_not_guessed(written, offered):
    assert match_tool_name(written, offered) is None


@pytest.mark.parametrize(
    ("written", "declared", "keys"),
    [
        (["file_path"], ["path"], ["path"]),
        (["path"], ["filePath"], ["filePath"]),
        (["MaxLines"], ["max_lines", "lines"], ["max_lines"]),
        (["width"], ["id"], ["width"]),
        (["path"], ["source_path", "target_path"], ["path"]),
        (["path", "toPath"], ["from_path", "to_path"], ["from_path", "to_path"]),
        (["file_path", "PATH"], ["path"], ["file_path", "path"]),
        (["old_path", "new_path"], ["path"], ["old_path", "new_path"]),
        (["file_path", "path"], ["path"], ["file_path", "path"]),
        (["page_size"], ["page"], ["page_size"]),
        (["timeout"], ["timeout_ms"], ["timeout"]),
        (["file_type"], ["type"], ["type"]),
        (["exclude_path"], ["path"], ["exclude_path"]),
        *(([key], ["cups"], [key]) for key in ("cups__lt", "cups__in", "cupsGte", "cups[eq]")),
        *(([key], ["cups"], [key]) for key in ("max_cups", "cups_before", "cups_min", "cups.$eq")),
        (["cups"], ["min_cups"], ["cups"]),
    ],
)
def test_keys(written, declared, keys):
    schema = tool("t", **dict.fromkeys(declared, "string"))
    assert list(normalize_tool_args(dict.fromkeys(written, "v"), schema)) == keys


def test_a_key_is_not_renamed_to_one_of_another_type_or_where_any_key_is_welcome():
    assert normalize_tool_args({"user_name": "Ada"}, tool("t", user="integer")) == {
        "user_name": "Ada"
    }
    open_schema = {"properties": {"id": {}}, "additionalProperties": True}
    assert normalize_tool_args({"trace_id": 1}, open_schema) == {"trace_id": 1}


@pytest.mark.parametrize(
    ("value", "schema", "typed"),
    [
        ("5", "integer", 5),
        ("5.0", "integer", 5),
        ("5.5", "integer", "5.5"),
        ("007", "integer", "007"),
        ("NaN", "number", "NaN"),
        ("9007199254740993", "number", 9007199254740993),
        ("TRUE", "bool", True),
        ("1", "boolean", "1"),
        (12345, "string", "12345"),
        (1.10, "string", 1.1),
        ("5", {"type": ["string", "integer"]}, "5"),
        ("5", {}, "5"),
        ("null", {"anyOf": [{"type": "integer"}, {"type": "null"}]}, None),
        ("2", {"enum": [1, 2]}, 2),
        ('["1"]', {"type": "array", "items": {"$ref": "#/$defs/count"}}, [1]),
        ('{"N": "1"}', {"type": "dict", "properties": {"n": {"type": "int"}}}, {"n": 1}),
        ("a", {"type": "array", "items": {"type": "string"}}, ["a"]),
        ("1", {"type": "array", "items": {"type": "string"}}, ["1"]),
        ("1", {"type": "array", "items": {"type": "integer"}}, [1]),
        ({"k": 1}, {"type": ["array", "null"], "items": {"type": "object"}}, [{"k": 1}]),
        ("a", {"type": "array", "items": {"type": "integer"}}, "a"),
        ("a", {"type": ["array", "string"]}, "a"),
        *((value, "array", value) for value in ("a, b", "[a", "", None)),
        ({"k": "1"}, {"additionalProperties": {"type": "float"}}, {"k": 1}),
    ],
)
def test_types_follow_the_schema_alone(value, schema, typed):
    parameters = tool("t", x=schema)["function"]["parameters"]
    parameters["$defs"] = {"count": {"type": "integer"}}
    arguments = {"x": value}
    assert exact(normalize_tool_args(arguments, parameters)) == exact({"x": typed})
    assert arguments == {"x": value}


@pytest.mark.parametrize(
    ("raw", "schema", "typed"),
    [
        ("None", {"type": ["string", "null"]}, None),
        ("5", {"type": ["string", "null"]}, "5"),
        ('"a"', {"type": ["string", "null"]}, '"a"'),
        ("null", {"enum": ["null", None]}, "null"),
        ("['a', True]", "array", ["a", True]),
        ("1.5", "integer", 1.5),
        ("two words", {}, "two words"),
    ],
)
def test_raw_values_in_tags(raw, schema, typed):
    content = f"<function=t><parameter=x>{raw}</parameter></function>"
    [call] = extract_tool_calls(content, [tool("t", x=schema)])
    assert exact(call["arguments"]) == exact({"x": typed})
    assert type(call["arguments"]["x"]) is type(typed)


@pytest.mark.parametrize(
    ("schema", "written", "arguments"),
    [
        ("string", {"x": "a"}, {"x": "a"}),
        ("string", {"X": "a"}, {"x": "a"}),
        ("object", {"k": 1}, {"x": {"k": 1}}),
        ("object", {"x": {"k": 1}}, {"x": {"k": 1}}),
        ({"properties": {"x": {}}}, {"x": 1}, {"x": {"x": 1}}),
    ],
)
def test_a_lone_dict_is_the_keywords_unless_it_is_the_value(schema, written, arguments):
    [call] = extract_tool_calls(f"[t({written})]", [tool("t", x=schema)])
    assert call["arguments"] == arguments


def test_arguments_that_are_no_object_are_refused():
    with pytest.raises(ValueError, match="not a JSON object"):
        normalize_tool_args("[1]", None)
