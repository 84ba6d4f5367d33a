import os
import pty
import signal
import threading

import pytest

from litellm_ollama_ext.testing import Fault, Reply
from tests.support import wait_until


def said(body):
    return [message["content"] for message in body["messages"]]


def test_the_answer_goes_to_stdout_and_the_reasoning_aside(run, host):
    host.script(Reply("def f():\n\treturn 1", thinking="Hmm."))
    finished = run("chat", "corvid-ollama/qwen3:8b", "Write", "f", "--think", "--system", "Code.")
    assert (finished.status, finished.out, finished.err) == (0, "def f():\n\treturn 1\n", "Hmm.\n")
    assert said(host.chats[0]) == ["Code.", "Write f"]
    assert host.chats[0]["think"] is True


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_piped_input_is_the_prompt_or_follows_it(run, host, encoding):
    run("chat", "plain", stdin="Grüße\n".encode(encoding))
    run("chat", "plain", "Translate:", stdin="Grüße\n".encode(encoding))
    assert [said(body) for body in host.chats] == [["Grüße"], ["Translate:\n\nGrüße"]]


@pytest.mark.parametrize(("stdin", "problem"), [(b" \n", "nothing to ask"), (b"Gr\xfc", "UTF-8")])
def test_unusable_input(run, host, stdin, problem):
    assert problem in run("chat", "plain", stdin=stdin).error
    assert not host.chats


def test_a_cut_answer_is_not_passed_off_as_whole(run, host):
    host.script(Reply("Once upon", done_reason="length"), Reply("Once upon", then=Fault.cut()))
    assert "cut off" in run("chat", "plain", "Hi").err
    broken = run("chat", "plain", "Hi")
    assert broken.error
    assert broken.out == "Once upon\n"


def test_a_conversation_remembers_the_turns_that_worked(run, host):
    host.script("One.", Fault.status(400, "no"), "Three.", "Four.")
    typed = b"first\n\nsecond\nthird\n/clear\nfourth\n/bye\nunread\n"
    assert run("chat", "plain", "--system", "S", stdin=typed, terminal=True).status == 0
    assert [said(body) for body in host.chats[2:]] == [
        ["S", "first", "One.", "third"],
        ["S", "fourth"],
    ]


def test_a_conversation_with_a_missing_model_ends(run, host):
    finished = run("chat", "plian", stdin=b"Hi\nHello?\n", terminal=True)
    assert finished.status == 1
    assert finished.err.count("ollama pull plian") == 1


def test_on_a_real_terminal_ctrl_c_stops_only_the_answer(spawn, host):
    host.script(Reply("Endless story ", hold=threading.Event()), "Short.")
    ours, theirs = pty.openpty()
    process = spawn("chat", "plain", stdin=theirs, stdout=theirs, stderr=theirs)
    os.close(theirs)
    with open(ours, "r+b", buffering=0) as terminal:

        def read_until(text):
            seen = b""
            while text not in seen:
                seen += terminal.read(1)

        read_until(b">>> ")
        terminal.write(b"first\n")
        read_until(b"Endless")
        process.send_signal(signal.SIGINT)
        read_until(b">>> ")
        wait_until(lambda: host.disconnects == 1)
        terminal.write(b"second\n")
        read_until(b"Short.")
        read_until(b">>> ")
        terminal.write(b"\x04")
        assert process.wait() == 0
    assert said(host.chats[1]) == ["second"]
