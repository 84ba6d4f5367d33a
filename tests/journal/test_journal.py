"""One entry for each call: private, shared between processes, bounded, and never in the way."""

import multiprocessing
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import litellm
import pytest

from litellm_ollama_ext.journal import store
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.testing import Fault, Reply

from ..support import TOOLS, WAYS, ask, ask_by, fenced, report, text, turn_with, user, wait_until
from .calls import chat

SECRETS = ("my-prompt", "my-answer", "my-argument", "my-result")
KEYS = ("sk-my-key", "my-header", "my-other-secret")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "journal.db"


def entries(path):
    return [entry for _, entry in store.latest(path, -1)]


def all_bytes(path):
    return b"".join(file.read_bytes() for file in path.parent.iterdir()).decode("latin-1")


@pytest.mark.parametrize("way", WAYS)
def test_a_call_has_one_entry_with_its_report(server, use, path, way):
    provider = use(api_base=server.url, journal=path)
    server.script("", "Hello")
    response = ask_by(way)
    provider.close()
    [entry] = entries(path)
    assert (entry.id, entry.model, entry.outcome) == (response.id, "plain", "stop")
    usage = (response.usage.prompt_tokens, response.usage.completion_tokens)
    assert ((entry.prompt_tokens, entry.completion_tokens), entry.report) == (
        usage,
        report(response),
    )
    assert (path.stat().st_mode & 0o777, entry.content) == (0o600, None)


def test_so_has_one_that_fails_is_refused_is_cancelled_or_embeds(server, use, path):
    provider = use(api_base=server.url, journal=path, retries=1)
    server.script(Fault.busy(), Fault.busy(), Reply("Hi", hold=threading.Event()))
    for params in ({}, {"max_tokens": 0}, {"timeout": 5, "slot_priority": "high"}):
        with pytest.raises((litellm.ServiceUnavailableError, litellm.BadRequestError)):
            ask(**params)
    stream = ask(stream=True)
    next(stream)
    stream.close()
    wait_until(lambda: len(entries(path)) == 4)
    litellm.embedding("corvid-ollama/embedder", "the text")
    provider.close()
    failed, *_, embedded = found = entries(path)
    assert [(entry.outcome, entry.error) for entry in found] == [
        ("error", "HostUnavailableError"),
        *[("error", "InvalidRequestError")] * 2,
        ("cancelled", None),
        ("embedded", None),
    ]
    assert (failed.report["attempts"], embedded.prompt_tokens) == (2, 2)


@pytest.mark.parametrize("with_content", [False, True])
def test_content_is_kept_only_on_request_and_keys_never(server, use, path, with_content):
    provider = use(api_base=server.url, journal=path, journal_content=with_content)
    call = ("get_weather", {"city": "my-argument"})
    server.script(
        Fault.error_line("bad tool call: my-answer, with sk-my-key"),
        f"my-answer\n{fenced(*call)}",
        Fault.status(400, "cannot take my-prompt"),
    )
    history = [user("my-prompt"), *turn_with(call, result="my-result")]
    secrets = {"api_key": KEYS[0], "extra_headers": {"x": KEYS[1]}, "vendor_token": KEYS[2]}
    hosted_tool = {"type": "mcp", "headers": {"x": KEYS[1]}, "authorization": KEYS[2]}
    ask("llama", history, tools=[*TOOLS, hosted_tool], **secrets)
    with pytest.raises(litellm.BadRequestError):
        ask("llama", history, **secrets)
    provider.close()
    assert [secret in all_bytes(path) for secret in SECRETS] == [with_content] * len(SECRETS)
    assert not any(key in all_bytes(path) for key in KEYS)


@pytest.mark.parametrize("setting", [None, "off", "OFF", "false", "0"])
def test_the_library_writes_nothing_unless_asked(server, use, tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    provider = use(api_base=server.url, journal=setting, journal_content=True)
    ask()
    provider.close()
    assert list(tmp_path.iterdir()) == []


PROGRAM = """
import litellm_ollama_ext as ours
from tests.journal.calls import chat
provider = ours.OllamaProvider()
for _ in range(15):
    chat(provider)
"""


def test_processes_share_it_and_it_is_complete_when_they_exit(
    server, path, monkeypatch, make_provider
):
    monkeypatch.setenv("CORVID_OLLAMA_JOURNAL", str(path))
    monkeypatch.setenv("OLLAMA_HOST", server.url)
    others = [subprocess.Popen([sys.executable, "-c", PROGRAM]) for _ in range(2)]
    provider = make_provider()
    chat(provider)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: [chat(provider) for _ in range(3)]
    )
    child.start()
    child.join()
    assert [other.wait() for other in others] == [0, 0]
    provider.close()
    assert len({entry.id for entry in entries(path)}) == len(entries(path)) == 34


def test_it_is_bounded_and_the_oldest_go_first(server, make_provider, path):
    provider = make_provider(
        api_base=server.url, journal=path, journal_content=True, journal_max_mb=1
    )
    for number in range(60):
        chat(provider, f"{number} " + "the " * 5000)
    provider.close()
    kept = [store.find(path, entry.id)[0].content["request"]["messages"] for entry in entries(path)]
    numbers = [int(messages[0]["content"].split()[0]) for messages in kept]
    assert numbers == list(range(numbers[0], 60)) and 10 < len(numbers) < 30
    assert path.stat().st_size < 1.5 * 2**20


def test_a_call_does_not_wait_for_a_locked_journal(server, make_provider, path):
    provider = make_provider(api_base=server.url, journal=path)
    chat(provider)
    wait_until(lambda: entries(path))
    with sqlite3.connect(path, isolation_level=None) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert chat(provider).finish_reason == "stop"
        other.execute("COMMIT")
    provider.close()
    assert len(entries(path)) == 2


def of_another_program(path):
    sqlite3.connect(path).execute("CREATE TABLE theirs (x)")


def of_a_later_release(path):
    shutil.copy(Path(__file__).with_name("journal-v1.db"), path)
    sqlite3.connect(path).execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    "spoil",
    [lambda path: path.write_text("no database " * 99), of_another_program, of_a_later_release],
)
def test_a_file_that_cannot_be_used_costs_one_warning_and_is_left_alone(
    server, use, path, caplog, spoil
):
    path.parent.mkdir()
    spoil(path)
    before = (path.read_bytes(), path.stat().st_mode)
    provider = use(api_base=server.url, journal=path)
    for _ in range(3):
        assert text(ask())
        core_of(provider).process.journal.flush()
    assert caplog.text.count("Calls go on without it") == 1
    assert (path.read_bytes(), path.stat().st_mode) == before


def test_so_does_a_full_disk_and_writing_resumes_afterwards(server, use, path, caplog, monkeypatch):
    provider, connect = use(api_base=server.url, journal=path), sqlite3.connect

    def connect_on_a_full_disk(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 1")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect_on_a_full_disk)
        for _ in range(2):
            assert text(ask())
            core_of(provider).process.journal.flush()
    ask()
    provider.close()
    assert (caplog.text.count("disk is full"), len(entries(path))) == (1, 1)


def test_a_journal_of_format_version_1_opens_whole_and_can_be_added_to(server, make_provider, path):
    path.parent.mkdir()
    shutil.copy(Path(__file__).with_name("journal-v1.db"), path)
    provider = make_provider(api_base=server.url, journal=path)
    chat(provider)
    provider.close()
    rescued, failed, new = entries(path)
    assert (rescued.model, rescued.outcome, rescued.has_rescued_call) == (
        "plain",
        "tool_calls",
        True,
    )
    assert rescued.report["corrections"] == [{"reason": "unreadable_call", "outcome": "fixed"}]
    content = store.find(path, rescued.id)[0].content
    assert (len(content["attempts"]), content["reply"][0]["tool_calls"][0]["name"]) == (
        2,
        "get_weather",
    )
    assert (failed.error, new.outcome, path.stat().st_mode & 0o777) == (
        "ModelNotFoundError",
        "stop",
        0o600,
    )


def test_a_long_reader_delays_entries_but_loses_none(server, make_provider, path, caplog):
    provider = make_provider(api_base=server.url, journal=path)
    chat(provider)
    wait_until(lambda: entries(path))
    with sqlite3.connect(path, isolation_level=None) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM calls").fetchall()
        chat(provider)
        core_of(provider).process.journal.flush(timeout=0)
        reader.execute("COMMIT")
    provider.close()
    assert (len(entries(path)), caplog.text) == (2, "")


def test_what_is_no_regular_file_is_left_alone(server, make_provider, path, caplog):
    path.parent.mkdir()
    os.mkfifo(path, 0o644)
    provider = make_provider(api_base=server.url, journal=path)
    chat(provider)
    provider.close()
    assert (path.stat().st_mode & 0o777, "no regular file" in caplog.text) == (0o644, True)


ABANDONS_A_STREAM = """
import litellm, litellm_ollama_ext
litellm_ollama_ext.register()
stream = litellm.completion("corvid-ollama/plain", [{"role": "user", "content": "Hi"}], stream=True)
next(stream)
"""


def test_a_call_that_is_under_way_at_the_exit_has_its_entry(server, path, monkeypatch):
    monkeypatch.setenv("CORVID_OLLAMA_JOURNAL", str(path))
    monkeypatch.setenv("OLLAMA_HOST", server.url)
    server.script(Reply("Hi there", hold=threading.Event()))
    subprocess.run([sys.executable, "-c", ABANDONS_A_STREAM], check=True)
    assert [entry.outcome for entry in entries(path)] == ["cancelled"]
