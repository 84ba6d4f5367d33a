"""No schema holds the process up, and an ordinary one is still checked in full.

Without its bound, each case that is skipped here would run into the time limit of the test.
"""

import contextvars
import json
import re

import jsonschema
import pytest

from litellm_ollama_ext.toolcalls.schemas import patterns, validation
from litellm_ollama_ext.toolcalls.schemas.grammar import compilable

RUNAWAY, VICTIM = "^([a-z]|[a-z_])+$", "a" * 60 + "1"
BY_KEY = {"patternProperties": {RUNAWAY: {"type": "string"}}}
DRAFTS = ["http://json-schema.org/draft-07/schema#", "https://json-schema.org/draft/2020-12/schema"]
OCTET = r"(25[0-5]|2[0-4]\d|1?\d{1,2})"


def validate(value, schema):
    """As in a request of its own."""
    return contextvars.Context().run(validation.validate, value, schema)


def outcome(value, schema):
    found = validate(value, schema)
    return bool(found.problem), found.is_complete


@pytest.mark.parametrize(
    "schema",
    [
        BY_KEY,
        {"additionalProperties": False, **BY_KEY},
        {"unevaluatedProperties": False, **BY_KEY},
        {"propertyNames": {"pattern": RUNAWAY}},
        {"propertyNames": {"not": {"pattern": RUNAWAY}}},
        {"propertyNames": {"oneOf": [{"pattern": RUNAWAY}, {"pattern": f"{RUNAWAY}|b"}]}},
        *({"$ref": "#/elsewhere", "elsewhere": {"$schema": d, **BY_KEY}} for d in DRAFTS),
        {"unevaluatedProperties": {"$schema": DRAFTS[0], **BY_KEY}},
        {"dependencies": BY_KEY, "$dynamicRef": "#/dependencies"},
    ],
)
def test_each_use_of_a_pattern_is_bounded_and_blames_nobody(schema):
    assert outcome({VICTIM: {VICTIM: 1}}, schema) == (False, False)


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        ("(a{1500}){1500}", "a"),
        ("((a{1500}){1500}){1500}", "a"),
        ("(" * 40 + "a" + ")+" * 40, "a"),
        ("(?x)(a{ 99999}){ 99999}", "a"),
        ("(a{9999}[[:alpha:])(]){9999}", "a"),
        ("(()()()()){9000}", "a"),
        ("a|" * 100_000, "b"),
        (r".*?.*?.*?\d", "a" * 3_000_000),
    ],
    ids=lambda text: text[:30],
)
def test_so_is_compiling_it_and_scanning_for_it(pattern, text):
    assert outcome(text, {"pattern": pattern}) == (False, False)


def test_many_strings_share_one_bound():
    assert outcome([f"{VICTIM}{n}" for n in range(5000)], {"items": {"pattern": RUNAWAY}}) == (
        False,
        False,
    )


def test_so_do_the_calls_of_one_reply():
    def check_calls():
        for _ in range(20):
            validation.validate(VICTIM, {"pattern": RUNAWAY})
        return patterns.Matcher()._seconds_left

    assert contextvars.Context().run(check_calls) < patterns._MAX_SECONDS / 2
    assert contextvars.Context().run(patterns.Matcher)._seconds_left == patterns._MAX_SECONDS


def test_the_rest_of_the_schema_is_still_checked():
    schema = {"properties": {"a": {"pattern": RUNAWAY}, "b": {"pattern": "^x$"}}, "required": ["c"]}
    found = validate({"a": VICTIM, "b": "y"}, schema)
    assert found.problem == "At `b`: 'y' does not match '^x$'. 'c' is a required property."
    assert not found.is_complete


def test_a_schema_that_doubles_its_work_at_each_level_is_given_up():
    schema = {}
    for _ in range(40):
        schema = {"allOf": [schema], "unevaluatedProperties": True}
    assert outcome({"a": 1}, schema) == (False, False)


@pytest.mark.parametrize(
    ("pattern", "good", "bad"),
    [
        ("^([a-z]+_?)+$", "a_long_name_in_snake_case_" * 4, "a" * 23 + "1"),
        (r"^[a-z0-9]+(?:-[a-z0-9]+)*$", "a-slug-of-more-than-twenty-letters", "no--slug" * 4),
        (r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$", f"{'a' * 8}{'-bbbb' * 3}-{'c' * 12}", "a"),
        (rf"^({OCTET}\.){{3}}{OCTET}$", "10.0.0.255", "10.0.0.256"),
        (r"^(?!\.)(?!.*\.\.)[\w.+-]+@(\w[\w-]*\.)+[a-z]{2,}$", "a.b@mail.example", "a..b@x.org"),
        (r"^\(?\d{3}\)?[:. -]\d{4}$", "(555) 1234", "555"),
        (r"(?i)^(?P<word>\w+) (?P=word)$", "So so", "so on"),
        ("^.{1,100000}$", "x" * 100_000, ""),
        ("^[0-9a-f]{1024}$", "a" * 1024, "a" * 1023),
        ("^(" + "|".join(f"zone_{n}" for n in range(300)) + ")$", "zone_299", "zone_300"),
    ],
    ids=lambda text: text[:20],
)
def test_an_ordinary_pattern_is_checked_in_full(pattern, good, bad):
    assert outcome(good, {"pattern": pattern}) == (False, True)
    assert outcome(bad, {"pattern": pattern}) == (True, True)
    closed = {"patternProperties": {pattern: {}}, "additionalProperties": False}
    assert [outcome({key: 1}, closed) for key in (good, bad)] == [(False, True), (True, True)]


def test_so_is_a_long_list():
    item = {"properties": {"id": {"type": "string", "pattern": r"^n\d+$"}}}
    schema = {"items": {"$ref": "#/$defs/item"}, "$defs": {"item": item}}
    assert outcome([{"id": f"n{n}"} for n in range(3000)], schema) == (False, True)


def test_other_users_of_jsonschema_keep_their_own():
    validation.load_validator()
    with pytest.raises(re.error):
        jsonschema.Draft202012Validator({"pattern": "("}).validate("a")


def test_a_huge_pattern_stays_out_of_the_grammar():
    assert "pattern" not in json.dumps(
        compilable({"type": "string", "pattern": f"^{'a' * 10**6}$"})
    )


def test_the_patterns_of_one_grammar_share_a_bound():
    heavy = {f"k{n}": {"pattern": f"^x{n}{'(a|bc)' * 1600}$"} for n in range(10)}
    plain = {f"zip{n}": {"pattern": "^[0-9]{5}$"} for n in range(2000)}
    sent = compilable({"properties": heavy | plain})["properties"]
    assert [key for key in sent if "pattern" in sent[key]] == ["k0", *plain]


@pytest.mark.parametrize("heavy", ["(a|bc)" * 1600, "(a|bc){1900}"], ids=["long", "repeated"])
def test_calls_that_have_used_up_their_time_compile_only_small_patterns(heavy, monkeypatch):
    compiled, compile_ = [], patterns.regex.compile

    def check_calls():
        for _ in range(20):
            validation.validate(VICTIM, {"pattern": RUNAWAY})
        monkeypatch.setattr(
            patterns.regex, "compile", lambda p, *a, **k: compiled.append(p) or compile_(p, *a, **k)
        )
        for pattern in (heavy, "^a$"):
            validation.validate("a", {"pattern": pattern})

    contextvars.Context().run(check_calls)
    assert compiled == ["^a$"]
