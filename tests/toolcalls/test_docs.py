"""docs/tool-calling.md says what the code does."""

import doctest
import re
from pathlib import Path

from litellm_ollama_ext.toolcalls import limits
from tests.toolcalls.reading import DIALECT_NAMES, read

PAGE = (Path(__file__).parents[2] / "docs" / "tool-calling.md").read_text("utf-8")


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


def test_each_dialect_has_a_row_whose_example_reads_as_that_dialect():
    rows = re.findall(r"^\| `(\w+)` \| .*? \| (`+) ?(.*?) ?\2 \|$", section("Dialects"), re.M)
    assert sorted(name for name, _, _ in rows) == DIALECT_NAMES
    for name, _, example in rows:
        example = re.sub(r"\bCALL\b", '{"name": "brew", "arguments": ARGS}', example)
        example = re.sub(r"ARGS(?!\])", '{"cups": 2}', example)
        reply = read(example.replace("\\|", "|").replace("⏎", "\n"))
        assert (reply.pairs, reply.text) == ([("brew", {"cups": 2})], ""), name
        assert reply.calls[0].dialect == name


def test_the_limits_are_stated():
    for name, value in vars(limits).items():
        assert not name.startswith("MAX_") or f" {value:,} " in section("Limits")


def test_the_examples_run():
    examples = doctest.DocTestParser().get_doctest(PAGE, {}, "tool-calling.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
