"""What each agent is started with. The programs are empty files: no agent is needed."""

import json
import os
import re
import stat
from pathlib import Path

import pytest

from litellm_ollama_ext.testing import Model

URL, MODEL = "http://127.0.0.1:1", "big:8b"
OURS = f"corvid-ollama/{MODEL}"


@pytest.fixture
def launch(run, start, started, tmp_path):
    """Runs a command line, and returns what would have been started."""
    abilities = ("completion", "tools", "vision")
    server = start([Model(MODEL, capabilities=abilities, context_length=16384)], cloud=True)
    os.environ |= {"PATH": str(tmp_path), "OLLAMA_HOST": server.url}
    for name in list(os.environ):
        if name.startswith(("OPENCODE_", "QWEN_", "MSWEA_", "CLINE_", "GEMINI_", "GOOGLE_")):
            del os.environ[name]

    def launch(line, *options, fails=False):
        started.clear()
        (tmp_path / line.split()[0]).touch(0o755)
        finished = run("run", *options, "--", *line.split())
        assert bool(finished.status) == fails, finished.err
        return finished.error if fails else dict(started)

    return launch


def key_of(started):
    return started["proxy_variables"]["LITELLM_MASTER_KEY"]


def read(path):
    return json.loads(Path(path).read_text())


def opencode_settings(started):
    return json.loads(started["OPENCODE_CONFIG_CONTENT"])


def test_opencode_is_told_the_model_and_its_window(launch):
    started = launch("opencode run --model other/one Hi")
    settings = opencode_settings(started)
    provider = settings["provider"]["corvid-ollama"]
    assert settings["model"] == settings["small_model"] == OURS
    assert provider["options"] == {"baseURL": f"{URL}/v1", "apiKey": "{env:OPENAI_API_KEY}"}
    assert provider["models"][MODEL]["limit"] == {"context": 16384, "output": 4096}
    assert provider["models"][MODEL]["modalities"]["input"] == ["text", "image"]
    assert started["command"] == ["opencode", "run", "--model", "other/one", "Hi"]


def test_the_users_own_opencode_settings_are_kept(launch):
    os.environ["OPENCODE_CONFIG_CONTENT"] = """{
        // Comments are allowed, "even with quotes
        "model": "hosted/large", /* and so is a last comma */
        "instructions": ["http://box/*a*/,]", "\\" // b",],
        "provider": {
            "mine": {"name": "Mine"},
            "corvid-ollama": {"models": {"big:8b": {"limit": {"output": 99}}}},
        },
    }"""
    settings = opencode_settings(launch("opencode"))
    assert settings["instructions"] == ["http://box/*a*/,]", '" // b']
    assert (settings["model"], settings["provider"]["mine"]) == (OURS, {"name": "Mine"})
    limit = settings["provider"]["corvid-ollama"]["models"][MODEL]["limit"]
    assert limit == {"context": 16384, "output": 99}


@pytest.mark.parametrize("text", ['{"apiKey": "hunter2"', '["hunter2"]'])
def test_settings_that_cannot_be_read_are_named_and_not_shown(launch, text):
    os.environ["OPENCODE_CONFIG_CONTENT"] = text
    error = launch("opencode", fails=True)
    assert "OPENCODE_CONFIG_CONTENT is no JSON object" in error
    assert "hunter2" not in error


def test_qwen_code_gets_settings_above_the_users_and_keeps_the_systems(launch, tmp_path):
    (system := tmp_path / "system.json").write_text('{"security": {"folderTrust": true}}')
    os.environ |= {"QWEN_CODE_SYSTEM_SETTINGS_PATH": str(system), "OPENAI_MODEL": "gpt-5"}
    started = launch("qwen")
    settings = read(started["QWEN_CODE_SYSTEM_SETTINGS_PATH"])
    (model,) = settings["modelProviders"]["openai"]
    assert settings["security"] == {"folderTrust": True, "auth": {"selectedType": "openai"}}
    assert started["OPENAI_MODEL"] == settings["model"]["name"] == model["id"] == MODEL
    assert model["baseUrl"] == f"{URL}/v1"
    assert model["generationConfig"]["contextWindowSize"] == 16384
    assert started["QWEN_CODE_SYSTEM_DEFAULTS_PATH"] == str(tmp_path / "system-defaults.json")
    assert read(system) == {"security": {"folderTrust": True}}


def test_mini_swe_agent_needs_no_set_up_and_no_price(launch):
    started = launch("mini")
    assert started["MSWEA_MODEL_NAME"] == f"openai/{MODEL}"
    assert started["MSWEA_CONFIGURED"]
    assert started["MSWEA_COST_TRACKING"] == "ignore_errors"
    os.environ["MSWEA_COST_TRACKING"] = "default"
    assert launch("mini")["MSWEA_COST_TRACKING"] == "default"


def test_cline_gets_a_file_of_providers(launch):
    started = launch("cline Hi")
    file = read(started["CLINE_PROVIDER_SETTINGS_PATH"])
    settings = file["providers"][file["lastUsedProvider"]]["settings"]
    assert (settings["baseUrl"], settings["apiKey"]) == (f"{URL}/v1", key_of(started))
    assert (settings["model"], settings["contextWindow"]) == (MODEL, 16384)
    assert started["CLINE_SESSION_BACKEND_MODE"] == "local"
    with pytest.raises(NotADirectoryError):  # So it can neither find a daemon nor leave one.
        Path(started["CLINE_HUB_DISCOVERY_PATH"]).touch()


def test_pi_gets_an_extension(launch):
    started = launch("pi -p Hi")
    _, flag, path, *rest = started["command"]
    assert (flag, rest) == ("--extension", ["--model", OURS, "-p", "Hi"])
    calls = re.findall(r"registerProvider\(\.\.\.(.*?)\);", Path(path).read_text())
    providers = dict(map(json.loads, calls))
    (model,) = providers["corvid-ollama"]["models"]
    assert (model["id"], model["contextWindow"], model["reasoning"]) == (MODEL, 16384, False)
    assert providers["corvid-ollama"]["apiKey"] == key_of(started)
    assert all(provider["baseUrl"].startswith(URL) for provider in providers.values())


@pytest.mark.parametrize("own", ["--model big", "--model=big", "--provider openai"])
def test_a_model_that_the_user_gives_pi_stands_alone(launch, own):
    assert launch(f"pi {own} Hi")["command"][3:] == [*own.split(), "Hi"]
    assert OURS in launch(f"pi -- {own}")["command"]


def test_gemini_cli_gets_a_home_that_leads_to_the_users(launch):
    (theirs := Path.home() / ".gemini").mkdir(parents=True)
    text = '{"ui": {"theme": "Mine"}, "security": {"auth": {"selectedType": "oauth-personal"}}}'
    (theirs / "settings.json").write_text(text)
    (theirs / "GEMINI.md").write_text("Be brief.")
    os.environ["GEMINI_API_KEY"] = "hunter2"
    started = launch("gemini")
    ours = Path(started["GEMINI_CLI_HOME"], ".gemini")
    assert read(ours / "settings.json") == {
        "ui": {"theme": "Mine"},
        "security": {"auth": {"selectedType": "gemini-api-key"}},
        "model": {"compressionThreshold": 0.7 * 16384 / 2**20},
    }
    assert (started["GOOGLE_GEMINI_BASE_URL"], started["GEMINI_MODEL"]) == (URL, MODEL)
    assert started["GEMINI_API_KEY"] == key_of(started)
    assert (ours / "GEMINI.md").read_text() == "Be brief."
    (ours / "tmp/session").touch()
    assert (theirs / "tmp/session").exists()
    assert (theirs / "settings.json").read_text() == text


@pytest.mark.parametrize(("own", "used"), [(0.001, 0.001), (0.5, 0.7 / 64), ("x", 0.7 / 64)])
def test_gemini_cli_compacts_as_early_as_the_user_or_the_window_asks(launch, tmp_path, own, used):
    (theirs := tmp_path / ".gemini").mkdir()
    (theirs / "settings.json").write_text(json.dumps({"model": {"compressionThreshold": own}}))
    os.environ["GEMINI_CLI_HOME"] = str(tmp_path)
    settings = read(f"{launch('gemini')['GEMINI_CLI_HOME']}/.gemini/settings.json")
    assert settings["model"]["compressionThreshold"] == used


@pytest.mark.parametrize("agent", ["qwen", "cline", "pi", "gemini"])
def test_files_are_private_and_in_the_folder_that_the_proxy_removes(launch, tmp_path, agent):
    started = launch(agent)
    (folder,) = (tmp_path / "temporary").iterdir()
    assert str(folder) in started["proxy_variables"].values()
    made = [path for path in (folder, *folder.rglob("*")) if not path.is_symlink()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in made} == {0o600, 0o700}
    assert not [path for path in Path.home().rglob("*") if path.is_file()]
    assert key_of(started) not in str(started["command"])


def test_a_window_that_is_not_known_is_not_made_up(launch, monkeypatch):
    monkeypatch.setattr("litellm_ollama_ext.cli.offers.is_described", lambda _: False)
    assert "limit" not in launch("opencode")["OPENCODE_CONFIG_CONTENT"]
    assert "null" not in Path(launch("cline")["CLINE_PROVIDER_SETTINGS_PATH"]).read_text()
    assert "model" not in read(f"{launch('gemini')['GEMINI_CLI_HOME']}/.gemini/settings.json")


def test_gemini_clis_first_memory_outlasts_the_run(launch):
    Path(launch("gemini")["GEMINI_CLI_HOME"], ".gemini/GEMINI.md").write_text("Likes tea.")
    assert (Path.home() / ".gemini/GEMINI.md").read_text() == "Likes tea."


def test_an_agent_is_known_by_its_path_and_behind_a_launcher(launch, tmp_path):
    for start in (
        f"{tmp_path}/pi",
        "npx pi",
        "npx -y @earendil-works/pi-coding-agent@latest",
        "npx --package @mariozechner/pi-coding-agent pi",
        "npx --offline --loglevel error pi",
        "npx --an-option-to-come value --a-switch-to-come pi",
        "npm exec -- pi",
        "pnpm exec pi",
        "uv run --env-file .env .venv/bin/pi",
        "pnpm dlx @earendil-works/pi-coding-agent",
    ):
        assert " ".join(launch(f"{start} Hi")["command"]).startswith(f"{start} --extension ")
    for line in ("uvx mini-swe-agent==2.4.6", "uvx --from mini-swe-agent mini", "uv run mini"):
        assert "MSWEA_MODEL_NAME" in launch(line)


def test_other_programs_and_an_agents_own_commands_are_left_alone(launch, tmp_path):
    usual = launch("true").keys()
    others = ("echo pi", "pip", "npx", "npx -y", "npx cowsay pi", "uv add mini-swe-agent")
    others += ("npx -y cowsay pi", "uv run --extra pi python a.py", "uv run --offline echo pi")
    for line in (*others, "pi install x", "gemini mcp add x y", "cline auth"):
        started = launch(line)
        assert (started["command"], started.keys()) == (line.split(), usual)
    assert not list((tmp_path / "temporary").iterdir())
