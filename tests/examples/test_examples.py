import runpy
import sys

import pytest

from litellm_ollama_ext.adapter import registration
from litellm_ollama_ext.testing import Reply

from ..support import ROOT, fenced


@pytest.fixture
def run(server, monkeypatch, capsys):
    """Runs an example as a script, on the stand-in, and gives the lines that it printed."""
    monkeypatch.setenv("OLLAMA_HOST", server.url)
    monkeypatch.setattr(registration._current, "chosen", None)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def in_text(*calls):
    return "\n".join(fenced(*call) for call in calls)


def natively(*calls):
    return Reply("", calls=list(calls))


def temperature(city):
    return ("get_temperature", {"city": city})


MODES = pytest.mark.parametrize(("arguments", "write"), [((), in_text), (("llama",), natively)])


@MODES
def test_the_loop_runs_calls_until_none_is_left(server, run, arguments, write):
    server.script(write(temperature("Paris"), temperature("Oslo")), "Paris is warmer.")
    assert run("agent_loop.py", *arguments) == [
        'get_temperature({"city": "Paris"}) -> 18 degrees Celsius',
        'get_temperature({"city": "Oslo"}) -> 7 degrees Celsius',
        "Paris is warmer.",
    ]
    assert server.chats[0]["model"] == (arguments or ["qwen3:8b"])[0]
    assert "7 degrees Celsius" in server.chats[1]["messages"][-1]["content"]


def test_a_bad_call_gets_an_error_result(server, run):
    server.script(in_text(temperature("Atlantis")), "I do not know.")
    assert run("agent_loop.py")[-1] == "I do not know."
    assert "Error: no reading for Atlantis" in server.chats[1]["messages"][-1]["content"]


def test_the_loop_is_bounded(server, run):
    server.respond = lambda body: in_text(temperature("Oslo"))
    with pytest.raises(SystemExit, match="after 8 turns"):
        run("agent_loop.py")
    assert len(server.chats) == 8


@MODES
def test_the_agents_sdk_runs_a_tool_whole_and_streamed(server, run, arguments, write):
    server.script(
        write(("count_letter", {"word": "strawberry", "letter": "r"})),
        "It occurs three times.",
        write(("count_letter", {"word": "Mississippi", "letter": "s"})),
        "It occurs four times.",
    )
    printed = run("openai_agents.py", *arguments)
    assert printed == ["It occurs three times.", "It occurs four times."]
    assert "3" in server.chats[1]["messages"][-1]["content"].split()
    assert "4" in server.chats[3]["messages"][-1]["content"].split()
