"""All that comes before the command. No proxy gets as far as answering."""

import os
import signal
import sys
import tomllib

import pytest

from litellm_ollama_ext import Settings
from litellm_ollama_ext.testing import Model
from tests.cli.test_make_config import remember
from tests.support import wait_until

EMBEDDER = Model("embedder", capabilities=("embedding",))


def served(started):
    return started["routes"]["*"]["litellm_params"]["model"].removeprefix("corvid-ollama/")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--model plain -- no-such-command", "no command 'no-such-command'"),
        ("--model absent -- true", "ollama pull absent"),
        ("--model embedder -- true", "cannot chat"),
        ("-- true", "--model: coder:latest, gpt-oss:20b, llama:latest, plain:latest, qwen3:8b"),
        ("--model plain", "COMMAND"),
        ("qwen3:8b", "run `corvid-ollama chat qwen3:8b`"),
        ("plain Hi", "run `corvid-ollama chat plain:latest`"),
        ("qwen3", "run `corvid-ollama chat qwen3:8b`"),
        ("absent:1b", "run `corvid-ollama chat absent:1b`"),
        ("--model qwen3 true", "Did you mean qwen3:8b?"),
        ("--model QWEN3:14b true", "Did you mean qwen3:8b?"),
        ("--model plian true", "Did you mean plain:latest?"),
        ("--model embeder true", "ollama pull embeder"),
    ],
)
def test_what_is_missing_is_one_sentence(run, host, started, arguments, said):
    error = run("run", *arguments.split()).error
    assert said in error
    assert "embedder:latest" not in error
    assert not started


@pytest.mark.parametrize("command", ["qwen", "no such", "./a:b", "", "embedder"])
def test_a_missing_program_is_not_taken_for_a_model(run, host, nowhere, command):
    os.environ["PATH"] = ""
    for address in (host.url, nowhere):
        error = run("run", "--host", address, command).error
        assert error == f"error: There is no command {command!r} that can be run."


def test_a_program_with_a_models_name_is_run(run, host, started, tmp_path):
    os.environ["PATH"] = str(program(tmp_path, "llama").parent)
    run("run", "--model", "plain", "llama")
    assert started["command"] == ["llama"]


def test_only_a_terminal_is_told_of_the_start(run, host, started):
    shown = run("run", "--model", "plain", "true", terminal=True)
    assert (shown.out, "Starting the proxy for plain:latest" in shown.err) == ("", True)
    piped = run("run", "--model", "plain", "true")
    assert piped.out + piped.err == ""


def test_so_is_a_missing_ollama_chat_model_or_extra(run, start, started, monkeypatch):
    assert "ollama serve" in run("run", "--model", "plain", "true").error
    assert "ollama serve" in run("run", "--model", "big:cloud", "true").error
    os.environ["OLLAMA_HOST"] = start([EMBEDDER]).url
    assert "No chat model" in run("run", "true").error
    monkeypatch.setitem(sys.modules, "fastapi", None)
    assert "'.[proxy]'" in run("run", "true").error
    assert not started


def test_the_only_chat_model_is_used_in_its_validated_mode(run, start, started):
    remember(model := Model("only"), tool_mode="text")
    assert run("run", "--host", start([EMBEDDER, model]).url, "true").status == 0
    params = {"model": "corvid-ollama/only:latest", "tool_mode": "text"}
    assert started["routes"]["*"]["litellm_params"] == params


def test_of_several_embedders_none_is_taken_for_a_hosted_one(run, start, started):
    other = Model("other:1b", capabilities=("embedding",))
    run("run", "--host", start([EMBEDDER, other, "m"]).url, "true")
    assert set(started["routes"]) == {"m:latest", "*", "embedder", "embedder:latest", "other:1b"}


def test_a_cloud_model_needs_no_pull_and_with_a_key_no_ollama(run, server, started):
    run("run", "--host", server.url, "--model", "big:cloud", "true")
    assert served(started) == "big:cloud"
    os.environ["OLLAMA_API_KEY"] = "key"
    run("run", "--model", "corvid-ollama/other:cloud", "true")
    assert (served(started), started["proxy_variables"]["OLLAMA_API_KEY"]) == ("other:cloud", "key")
    os.environ["CORVID_OLLAMA_CLOUD_URL"] = server.url
    assert "not found" in run("run", "--model", "absent:cloud", "true").error


@pytest.mark.parametrize("separator", [["--"], []])
def test_what_follows_the_command_is_the_commands(run, host, started, separator):
    command = ["echo", "--model", "x", "-h", "--", "", "a b"]
    run("run", "--model", "plain", *separator, *command)
    assert (started["command"], served(started)) == (command, "plain:latest")


def program(folder, name):
    (folder / name).touch(0o755)
    return folder / name


def test_codex_is_given_the_proxy_as_its_provider(run, host, started, tmp_path):
    run("run", "--model", "qwen3:8b", program(tmp_path, "codex"), "exec", "Hi")
    _, *flags, command, prompt = started["command"]
    settings = tomllib.loads("\n".join(flag.removeprefix("--config=") for flag in flags))
    provider = settings["model_providers"][settings["model_provider"]]
    assert (provider["base_url"], provider["env_key"]) == (
        "http://127.0.0.1:1/v1",
        "OPENAI_API_KEY",
    )
    assert (settings["model"], settings["model_context_window"]) == ("qwen3:8b", 32768)
    assert (command, prompt) == ("exec", "Hi")


def test_claude_code_is_given_a_token_and_the_window(run, host, started, tmp_path):
    run("run", "--model", "qwen3:8b", program(tmp_path, "claude"))
    assert started["ANTHROPIC_AUTH_TOKEN"] == started["proxy_variables"]["LITELLM_MASTER_KEY"]
    assert "ANTHROPIC_API_KEY" not in started
    assert started["CLAUDE_CODE_MAX_CONTEXT_TOKENS"] == "32768"


def test_run_under_run_finds_the_real_ollama(run, host, started):
    for _ in range(2):
        run("run", "--model", "plain", "true")
        assert started["OLLAMA_HOST"] == f"http://127.0.0.1:1/{started['OPENAI_API_KEY']}"
        os.environ |= {name: started[name] for name in started if "OLLAMA_" in name}
        assert Settings().api_base == host.url
    os.environ["OLLAMA_HOST"] = "chosen-by-the-program"
    assert Settings().api_base == "chosen-by-the-program"


def test_the_commands_variables(run, host, started):
    hidden = [
        "ANTHROPIC_AUTH_TOKEN",
        "ANTHROPIC_CUSTOM_HEADERS",
        "OPENAI_ADMIN_KEY",
        "OPENAI_API_KEY_2",
        "OPENAI_API_TYPE",
        "OPENAI_PROXY",
        "AIDER_OPENAI_API_KEY",
        "CODEX_API_KEY",
        "CLAUDE_CODE_OAUTH_TOKEN",
        "CLAUDE_CODE_USE_BEDROCK",
    ]
    kept = {"OPENAI_MODEL": "m", "CLAUDE_CODE_MAX_OUTPUT_TOKENS": "9", "GITHUB_TOKEN": "x"}
    kept |= {"OPENAI_AGENTS_DISABLE_TRACING": "0", "DATABASE_URL": "x", "TASK": "task-ant-farm"}
    kept |= {"VIRTUAL_ENV": "/src/sk-admin-panel/.venv", "GIT_BRANCH": "sk-proj-12"}
    copies = {"LLM_API_KEY": "sk-hunter2", "KEYS": "anthropic=sk-ant-api03-hunter2"}
    copies["LLM"] = "sk-proj-hunter2" + "x" * 40
    os.environ |= dict.fromkeys(hidden, "hunter2") | kept | copies
    os.environ["OPENAI_API_KEY"] = "sk-hunter2"
    run("run", "--model", "plain", "true")
    key = started["proxy_variables"]["LITELLM_MASTER_KEY"]
    assert "hunter2" not in str(started)
    assert kept.items() <= started.items()
    assert (
        started["OPENAI_API_KEY"] == started["ANTHROPIC_API_KEY"] == started["LLM_API_KEY"] == key
    )
    assert started["OPENAI_BASE_URL"] == started["OPENAI_API_BASE"] == "http://127.0.0.1:1/v1"
    assert "DATABASE_URL" not in started["proxy_variables"]
    run("run", "--model", "plain", "true")
    assert started["OPENAI_API_KEY"] != key


@pytest.mark.parametrize(
    ("given", "wanted"), [("", "127.0.0.1"), ("corp.test", "corp.test,127.0.0.1"), ("*", "*")]
)
def test_an_http_proxy_is_not_used_for_ours(run, host, started, nowhere, given, wanted):
    os.environ.pop("no_proxy", None)
    os.environ |= {"HTTPS_PROXY": nowhere, "NO_PROXY": given}
    run("run", "--model", "plain", "true")
    assert started["NO_PROXY"] == wanted


def test_a_proxy_that_cannot_start_says_why_and_the_command_does_not_run(run, host, tmp_path):
    (tmp_path / "litellm.py").write_text("raise RuntimeError('It is broken.')")
    os.environ["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])
    error = run("run", "--model", "plain", "false").error
    assert error == "error: The proxy did not start: RuntimeError: It is broken."
    assert "log cannot" in run("run", "--model", "plain", "--log", tmp_path, "false").error


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)]
)
def test_a_start_that_is_cut_short_leaves_nothing(spawn, host, tmp_path, number, status):
    (temporary := tmp_path / "tmp").mkdir()
    os.environ["TMPDIR"] = str(temporary)
    process = spawn("run", "--model", "plain", "echo", "It ran.")
    wait_until(lambda: list(temporary.glob("*/config.yaml")))
    process.send_signal(number)
    assert (process.communicate()[0], process.returncode) == ("", status)
    assert not list(temporary.iterdir())  # The proxy holds standard error open until it ends.
