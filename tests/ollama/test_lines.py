import json
import logging

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from litellm_ollama_ext import ReplyError
from litellm_ollama_ext.ollama.lines import MAX_LINE_BYTES, LineReader
from litellm_ollama_ext.ollama.wire import read_chat_line

FUZZ = settings(max_examples=150, deadline=None, derandomize=True)


def read(data, size):
    reader = LineReader()
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return [line for piece in pieces for line in reader.feed(piece)] + reader.finish()


@FUZZ
@given(st.lists(st.text() | st.just("a\u2028b\x85c\u2029 🍮é")), st.integers(1, 9))
def test_any_text_survives_any_split(texts, size):
    objects = [{"content": text} for text in texts]
    data = "\n".join(json.dumps(item, ensure_ascii=False) for item in objects).encode()
    assert read(data, size) == objects


@FUZZ
@given(st.lists(st.binary(max_size=6) | st.sampled_from([b"\n", b"{", b"{}", b"[", b'"'])))
def test_any_bytes_read_the_same_however_they_are_split(pieces):
    data = b"".join(pieces)
    assert read(data, 1) == read(data, len(data) + 1)


KEYS = "message content tool_calls function index name arguments choices delta done usage response"
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(KEYS.split()), inner),
    max_leaves=8,
)


@FUZZ
@given(st.dictionaries(st.sampled_from([*KEYS.split(), "eval_count", "logprobs"]), JUNK))
def test_fields_of_any_type_give_a_typed_line(raw):
    line = read_chat_line(raw)
    assert isinstance(line.content, str)
    assert all(isinstance(call.name, str) for call in line.calls)


@pytest.mark.parametrize(
    "data", [b'{\n  "a": {\n"b": 1}\n}\n', b'data: {"a":{"b":1}}\r\n\r\ndata: [DONE]\n']
)
def test_forms_that_gateways_send(data):
    assert read(data, 1) == read(data, 99) == [{"a": {"b": 1}}]


def test_a_malformed_line_is_skipped_and_logged_without_its_text(caplog):
    caplog.set_level(logging.DEBUG)
    assert read(b'{"a":1}\n{"private\n[1]\n\n{"b":2}', 4) == [{"a": 1}, {"b": 2}]
    assert [record.levelname for record in caplog.records] == ["DEBUG", "DEBUG"]
    assert "private" not in caplog.text


def test_limits():
    with pytest.raises(ReplyError, match="16 MiB"):
        read(b"x" * (MAX_LINE_BYTES + 1), 2**16)
    with pytest.raises(ReplyError, match="nested too deeply"):
        read(b"[" * 1_000_000, 2**16)
