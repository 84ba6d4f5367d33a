"""Python literals are read, and nothing is evaluated."""

import pytest

from litellm_ollama_ext.toolcalls import (
    parse_python_args,
)
from tests.toolcalls.reading import exact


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
