"""`log` and `stats`, and the page of the manual that uses them."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from dataclasses import replace

import litellm
import pytest

from litellm_ollama_ext.journal import store
from litellm_ollama_ext.testing import Fault, Incident, Model, Reply
from tests.chat.writing import gemma4, hermes
from tests.support import (
    ALL,
    PARIS,
    ROOT,
    TOOLS,
    as_json,
    ask,
    ask_by,
    calls,
    fenced,
    reasoning,
    report,
    text,
    turn_with,
    user,
)

BROKEN = '<tool_call>{"name": "get_weather", "arguments": {"city": Paris}}</tool_call>'


@pytest.fixture
def journal(tmp_path):
    os.environ["CORVID_OLLAMA_JOURNAL"] = str(path := tmp_path / "journal.db")
    return path


@pytest.fixture
def recorder(journal, server, use):
    """A provider that keeps content. Close it before reading the journal."""
    return use(api_base=server.url, journal_content=True)


@pytest.fixture
def night(recorder, server):
    """The ids of a healthy call, a rescued one, a failed one, a loop and a large prompt."""
    server.script("Hello", BROKEN, as_json(*PARIS), Fault.status(400, "no"))
    ids = [ask().id, ask("qwen3:8b", "Weather?", tools=TOOLS).id]
    with pytest.raises(litellm.BadRequestError):
        ask()
    ask("llama", [user("Go."), *turn_with(PARIS) * 3])
    ask("plain:latest", "the " * 5000)
    recorder.close()
    return ids


def listed(run, *options):
    return list(map(json.loads, run("log", "--json", *options).out.splitlines()))


def test_log_lists_calls_with_what_we_did(run, night):
    _, *rows = run("log").out.splitlines()
    assert [row.split()[3:5] for row in rows[:3]] == [
        ["plain", "stop"],
        ["qwen3:8b", "tool_calls"],
        ["plain", "InvalidRequestError"],
    ]
    assert rows[1].endswith("unreadable_call (fixed)") and rows[3].endswith("warned loop")
    entries = listed(run)
    assert [entry["id"] for entry in entries[:2]] == night
    assert entries[0].keys() > report(ask()).keys() and "Weather?" not in str(entries)


@pytest.mark.parametrize(
    ("options", "models"),
    [
        (["--changed"], ["qwen3:8b", "llama"]),
        (["--model", "corvid-ollama/PLAIN"], ["plain", "plain", "plain:latest"]),
        (["--limit", "2"], ["llama", "plain:latest"]),
        (["--changed", "--limit", "1"], ["llama"]),
        (["--model", "other"], []),
    ],
)
def test_the_list_can_be_narrowed(run, night, options, models):
    assert [entry["model"] for entry in listed(run, *options)] == models


def test_a_limit_of_0_lists_no_call_and_does_not_say_that_there_is_none(run, night):
    [headings] = run("log", "--limit", "0").out.splitlines()
    assert headings.startswith("ID") and listed(run, "--limit", "0") == []


def test_follow_shows_new_calls_once(spawn, night, recorder):
    process = spawn("log", "--follow", "--json", "--limit", "1")
    assert json.loads(process.stdout.readline())["model"] == "plain:latest"
    for _ in range(2):
        made = ask().id
        assert json.loads(process.stdout.readline())["id"] == made


def test_the_details_show_what_the_model_wrote_beside_what_the_caller_got(run, night):
    details = run("log", night[1]).out
    marks = (
        "unreadable_call",
        "put it right",
        "[user] Weather?",
        BROKEN,
        "was not run",
        "caller got",
    )
    assert sorted(marks, key=details.index) == list(marks)
    assert details.endswith(f"[call] {as_json(*PARIS)}\n")
    assert run("log", night[1].removeprefix("chatcmpl-")[:10]).out == details
    assert "[error] " in run("log", listed(run)[2]["id"]).out


@pytest.mark.parametrize("terminal", [False, True])
def test_a_models_text_is_only_text(run, recorder, server, terminal):
    server.script("[red]x[/red] \x1b]0;title\x07\x9b2J\u202e\nWhat we did")
    made = ask().id
    recorder.close()
    details = run("log", made, terminal=terminal).out
    assert "[red]x[/red] \\x1b]0;title\\x07\\x9b2J\\u202e\n  What we did" in details


def test_without_content_there_are_details_but_no_export(run, journal, host, tmp_path):
    assert run("chat", "plain", "my-prompt").status == 0
    [entry] = listed(run)
    assert (
        "use --record" in run("log", entry["id"]).out and b"my-prompt" not in journal.read_bytes()
    )
    assert "--record" in run("log", entry["id"], "--export", tmp_path / "file").error
    assert not (tmp_path / "file").exists()


@pytest.mark.parametrize("off", ["off", "false", "0"])
def test_chat_keeps_a_journal_unless_it_is_off(run, host, tmp_path, monkeypatch, off):
    monkeypatch.chdir(tmp_path)
    assert "no such call" in run("log").out and "no call" in run("stats").out
    os.environ["CORVID_OLLAMA_JOURNAL"] = off
    assert run("chat", "plain", "Hi").status == 0
    assert not list(tmp_path.iterdir())
    assert "is off" in run("chat", "--record", "plain", "Hi").error
    del os.environ["CORVID_OLLAMA_JOURNAL"]
    run("chat", "--record", "plain", "my-prompt")
    assert b"my-prompt" in (tmp_path / "data/journal.db").read_bytes()


def test_mistakes_get_one_clear_line(run, night, journal):
    assert "There is no call" in run("log", "nothing").error
    assert "Give more of the id" in run("log", "chatcmpl-").error
    assert "needs the ID" in run("log", "--export", "file").error
    assert "cannot be written" in run("log", night[0], "--export", journal / "file").error
    assert "such as 30m" in run("stats", "--since", "yesterday").error
    journal.write_text("no database " * 99)
    assert "If it is damaged" in run("log").error and "If it is damaged" in run("stats").error


def test_stats_count_what_happened_in_their_time(run, night, journal):
    [(_, newest)] = store.latest(journal, 1)
    store.append(journal, [replace(newest, model="old", time=time.time() - 2 * 86_400)], 2**20)
    figures = run("stats", "--json").json
    counts = {
        model: {name: n for name, n in each.items() if n and type(n) is int}
        for model, each in figures.items()
    }
    assert counts == {
        "plain": {"calls": 3, "errors": 1, "large_prompts": 1, "loads": 1},
        "qwen3:8b": {"calls": 1, "calls_rescued": 1, "loads": 1},
        "llama": {"calls": 1, "loops": 1, "loads": 1},
    }
    assert figures["plain"]["tokens_per_second"] > 0
    assert re.search(
        r"^old\n  calls +1  ·{9}█·{14}$", run("stats", "--since", "80h").out, re.MULTILINE
    )


def test_reading_the_journal_does_not_import_the_provider(journal):
    program = "from litellm_ollama_ext.cli import main; main(['log']); main(['stats']); import sys"
    check = "; assert not {'httpx', 'litellm', 'aiohttp'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program + check], check=True)


INCIDENTS = {
    "parser's error": ("coder", [BROKEN, as_json(*PARIS)], {"tools": TOOLS}),
    "swallowed": ("llama", [Reply(list(hermes("fax", {}))), "Sorry."], {"tools": TOOLS}),
    "host": ("plain", [Fault.busy(), Fault.reset(), "Hi"], {}),
    "budget": (
        "gpt-oss:20b",
        [Reply(thinking="a b c d"), Reply("Hi", calls=[])],
        {"think_budget": 2},
    ),
    "cut": (
        "gemma4",
        [gemma4("get_weather", {"city": "a b c " * 9})],
        {"tools": TOOLS, "max_tokens": 12},
    ),
    "template": (
        "jinja",
        ["Mild."],
        {"tools": TOOLS, "prompt": [user("Go."), *turn_with(PARIS, PARIS)]},
    ),
}


@pytest.mark.parametrize("way", ["whole", "stream"])
@pytest.mark.parametrize("name", INCIDENTS)
def test_an_exported_call_replays_to_the_same_result(
    run, recorder, server, use, tmp_path, name, way
):
    model, replies, params = INCIDENTS[name]
    server.add_model(Model("gemma4", "gemma4", capabilities=ALL, kind="parser", parser="gemma4"))
    server.add_model(Model("jinja", kind="jinja", capabilities=ALL, history_rules=["one_call"]))
    server.script(*replies)
    original = ask_by(way, model, api_key="sk-my-key", **params)
    recorder.close()
    file = tmp_path / "incident.json"
    assert "holds the prompt" in run("log", original.id, "--export", file).out
    assert not re.search(f"sk-my-key|:{server.port}", file.read_text())
    incident = Incident.load(file)
    request = {key: value for key, value in incident.request.items() if key != "stream"}
    with incident.stand_in() as ollama:
        use(api_base=ollama.url)
        replayed = ask_by(
            way, request.pop("model").partition("/")[2], request.pop("messages"), **request
        )
    for read in (
        text,
        reasoning,
        calls,
        lambda r: (report(r)["corrections"], report(r)["warnings"]),
    ):
        assert read(replayed) == read(original)
    assert (ollama.chats, incident.reply[0]["content"] if incident.reply else "") == (
        server.chats,
        text(original),
    )


@pytest.mark.parametrize("written", ["", "[]", '{"format": "corvid-ollama-call", "version": 2}'])
def test_any_other_file_is_refused(tmp_path, written):
    (file := tmp_path / "file").write_text(written)
    with pytest.raises(ValueError, match="is no file of"):
        Incident.load(file)


def test_the_manuals_way_from_a_surprise_to_a_test(run, night, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/journal.md").read_text().replace("3f9c1a7be2", night[1][9:19])
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    finished = [run(*shlex.split(command)[1:]) for command in commands]
    assert [(each.status, each.err) for each in finished] == [(0, "")] * 5
    [shown] = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    without_numbers = [re.sub(r"[\d ]", "", table) for table in (shown, finished[1].out)]
    assert without_numbers[0] == without_numbers[1]
    [example] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, {})


def test_a_large_prompt_is_one_prompt_of_a_chat_whether_or_not_it_fitted(run, recorder):
    ask("plain", "word " * 1500, n=4)
    litellm.embedding("corvid-ollama/embedder", ["word " * 125] * 60)
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("llama", "word " * 5000, num_ctx=2048)
    recorder.close()
    counted = {model: each["large_prompts"] for model, each in run("stats", "--json").json.items()}
    assert counted == {"plain": 0, "embedder": 0, "llama": 1}


def exported(run, recorder, journal, tmp_path):
    recorder.close()
    [(_, entry)] = store.latest(journal, 1)
    run("log", entry.id, "--export", tmp_path / "incident.json")
    return Incident.load(tmp_path / "incident.json")


def test_a_failure_replays_as_one_however_often_it_is_retried(run, server, use, journal, tmp_path):
    recorder = use(api_base=server.url, journal_content=True, retries=0)
    server.script(Fault.busy())
    with pytest.raises(litellm.ServiceUnavailableError):
        ask()
    incident = exported(run, recorder, journal, tmp_path)
    with incident.stand_in() as ollama, pytest.raises(litellm.ServiceUnavailableError):
        use(api_base=ollama.url, retries=9, retry_base=0.001)
        litellm.completion(**incident.request | {"stream": False})


def test_a_plain_completion_replays_as_one(run, recorder, server, use, journal, tmp_path):
    server.script("pass")
    litellm.text_completion("def f():", "corvid-ollama/plain", raw=True)
    incident = exported(run, recorder, journal, tmp_path)
    with incident.stand_in() as ollama:
        use(api_base=ollama.url)
        assert text(litellm.completion(**incident.request)) == "pass"
    assert ollama.generates == server.generates


def replay(incident, use):
    """On a provider that has none of the first one's settings and lessons."""
    with incident.stand_in() as ollama:
        use(api_base=ollama.url)
        return litellm.completion(**incident.request), ollama.chats


@pytest.mark.parametrize("words", [1200, 3000], ids=["after a refusal", "by the estimate"])
def test_a_replay_drops_the_same_old_messages(run, server, use, journal, tmp_path, words):
    recorder = use(api_base=server.url, journal_content=True, max_ctx=2048, drop_old_turns=True)
    server.chars_per_token = 2
    history = [user("word " * words), {"role": "assistant", "content": "OK"}, user("Hi")]
    original = ask("llama", history)
    replayed, chats = replay(exported(run, recorder, journal, tmp_path), use)
    assert report(replayed)["dropped_messages"] == report(original)["dropped_messages"] == 2
    assert [chat["messages"] for chat in chats] == [chat["messages"] for chat in server.chats]


def test_a_replay_keeps_a_learned_text_mode(run, recorder, server, use, journal, tmp_path):
    server.add_model(Model("jinja", kind="jinja", capabilities=ALL, history_rules=["one_call"]))
    ask("jinja", [user("Go."), *turn_with(PARIS, PARIS)], tools=TOOLS)
    server.script(fenced(*PARIS))
    ask("jinja", "Weather?", tools=TOOLS)
    replayed, chats = replay(exported(run, recorder, journal, tmp_path), use)
    assert (report(replayed)["tool_mode"], calls(replayed)) == ("text", [PARIS])
    assert chats == server.chats[-1:]


def test_an_export_is_private_and_never_replaces_the_journal(run, night, journal, tmp_path):
    (file := tmp_path / "old.json").touch(0o644)
    assert run("log", night[1], "--export", file).status == 0
    assert file.stat().st_mode & 0o777 == 0o600
    assert "is the journal" in run("log", night[1], "--export", journal).err
    assert store.latest(journal, 1)
