"""The agents that need more than the usual variables, and what each one gets.

An agent that knows the model and its window offers plain tools, and compacts in time.
"""

import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from ...adapter import PROVIDER
from .agent_files import Folder, Json, merged, parse_settings, read_settings
from .launchers import find_program

_LONGEST_ANSWER = 32_000
_GEMINI_WINDOW = 1_048_576  # What Gemini CLI assumes of any model.
_GEMINI_FILL = 0.7  # It compacts by the last prompt's count, so the next result must still fit.
_QWEN_SYSTEM_FOLDER = (
    "/Library/Application Support/QwenCode" if sys.platform == "darwin" else "/etc/qwen-code"
)


@dataclass(slots=True)
class Command:
    arguments: list[str]
    environment: dict[str, str]


@dataclass(frozen=True, slots=True)
class Target:
    """The proxy, and the model behind it."""

    url: str
    key: str
    model: str
    model_info: Json

    @property
    def window(self) -> int | None:
        return self.model_info.get("max_input_tokens")

    @property
    def can_think(self) -> bool:
        return bool(self.model_info.get("supports_reasoning"))

    @property
    def openai_url(self) -> str:
        return f"{self.url}/v1"

    @property
    def longest_answer(self) -> int | None:
        """Agents keep this much of the window free, and their defaults would take all of it."""
        return self.window and min(self.window // 4, _LONGEST_ANSWER)

    @property
    def inputs(self) -> list[str]:
        return ["text", "image"] if self.model_info.get("supports_vision") else ["text"]


@dataclass(slots=True)
class _Start:
    """One start of an agent. Setting it up changes `variables`, and adds `flags` and files."""

    arguments: list[str]
    variables: dict[str, str]
    folder: Folder
    flags: list[str] = field(default_factory=list)

    def has_flag(self, *names: str) -> bool:
        options = self.arguments[: [*self.arguments, "--"].index("--")]
        return any(option.partition("=")[0] in names for option in options)


@dataclass(frozen=True, slots=True)
class _Agent:
    programs: str
    packages: str
    set_up: Callable[[_Start, Target], None]
    own_commands: str = ""
    """They manage the user's configuration, and would fail with our flags or change our files."""


def adapt(command: Command, target: Target, folder: Folder) -> None:
    agents = {name: each for each in _AGENTS for name in f"{each.programs} {each.packages}".split()}
    name, place = find_program(command.arguments, agents)
    start, agent = _Start(command.arguments[place:], command.environment, folder), agents.get(name)
    if agent and set(start.arguments[:1]).isdisjoint(agent.own_commands.split()):
        agent.set_up(start, target)
    command.arguments[place:place] = start.flags


def _codex(start: _Start, target: Target) -> None:
    """It reads no address from the environment, and would go to OpenAI."""
    provider = f"model_providers.{PROVIDER}"
    settings = {
        "model_provider": PROVIDER,
        f"{provider}.name": PROVIDER,
        f"{provider}.base_url": target.openai_url,
        f"{provider}.env_key": "OPENAI_API_KEY",
        "model": target.model,
        "model_context_window": target.window,
    }
    start.flags += (f"--config={name}={json.dumps(v)}" for name, v in _known(settings).items())


def _claude_code(start: _Start, target: Target) -> None:
    """It would ask the user to approve each new API key, so it gets ours as a token."""
    variables = start.variables
    variables["ANTHROPIC_AUTH_TOKEN"] = variables.pop("ANTHROPIC_API_KEY")
    variables["ANTHROPIC_MODEL"] = target.model
    # Otherwise each prompt would open with a changing line, and miss the prompt cache.
    variables.setdefault("CLAUDE_CODE_ATTRIBUTION_HEADER", "0")
    if target.window:
        variables.setdefault("CLAUDE_CODE_MAX_CONTEXT_TOKENS", str(target.window))


def _opencode(start: _Start, target: Target) -> None:
    """It would take the model for a large one of OpenAI's. This variable overrides its files."""
    variable, name = "OPENCODE_CONFIG_CONTENT", f"{PROVIDER}/{target.model}"
    model = {
        "tool_call": True,
        "reasoning": target.can_think,
        "modalities": {"input": target.inputs, "output": ["text"]},
        "limit": target.window and {"context": target.window, "output": target.longest_answer},
    }
    provider = {
        "npm": "@ai-sdk/openai-compatible",
        "options": {"baseURL": target.openai_url, "apiKey": "{env:OPENAI_API_KEY}"},
    }
    # The user may describe the model better than we do, but the address is this run's.
    described = {"provider": {PROVIDER: {"models": {target.model: _known(model)}}}}
    chosen = {"provider": {PROVIDER: provider}, "model": name, "small_model": name}
    theirs = parse_settings(start.variables.get(variable, ""), variable)
    start.variables[variable] = json.dumps(merged(merged(described, theirs), chosen))


def _qwen_code(start: _Start, target: Target) -> None:
    """Its saved sign-in wins over variables, and only the system's settings win over that."""
    variables = start.variables
    theirs = Path(
        variables.get("QWEN_CODE_SYSTEM_SETTINGS_PATH") or f"{_QWEN_SYSTEM_FOLDER}/settings.json"
    )
    model = {
        "id": target.model,
        "baseUrl": target.openai_url,
        "envKey": "OPENAI_API_KEY",
        "generationConfig": _known({"contextWindowSize": target.window}),
    }
    ours = {
        "security": {"auth": {"selectedType": "openai"}},
        "model": {"name": target.model},
        "modelProviders": {"openai": [model]},
    }
    text = json.dumps(merged(read_settings(theirs), ours))
    variables["QWEN_CODE_SYSTEM_SETTINGS_PATH"] = start.folder.write("settings.json", text)
    # It would look for these beside our file.
    defaults = theirs.with_name("system-defaults.json")
    variables.setdefault("QWEN_CODE_SYSTEM_DEFAULTS_PATH", str(defaults))
    variables["OPENAI_MODEL"] = target.model


def _mini_swe_agent(start: _Start, target: Target) -> None:
    """It would ask for a model and a key, and then stop at a price that it does not know."""
    start.variables["MSWEA_MODEL_NAME"] = f"openai/{target.model}"
    start.variables.setdefault("MSWEA_CONFIGURED", "true")
    start.variables.setdefault("MSWEA_COST_TRACKING", "ignore_errors")


def _cline(start: _Start, target: Target) -> None:
    """It takes an address only from its file of providers."""
    provider = "openai-compatible"
    settings = {
        "provider": provider,
        "baseUrl": target.openai_url,
        "apiKey": target.key,
        "model": target.model,
        "contextWindow": target.window,
        "maxTokens": target.longest_answer,
    }
    entry = {"settings": _known(settings), "updatedAt": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"}
    text = json.dumps({"version": 1, "lastUsedProvider": provider, "providers": {provider: entry}})
    start.variables["CLINE_PROVIDER_SETTINGS_PATH"] = start.folder.write("providers.json", text)
    # It would start a daemon that keeps this run's variables, and serves the user's later runs.
    # Its interactive screen ignores the mode, but does without a daemon that it cannot record.
    start.variables["CLINE_SESSION_BACKEND_MODE"] = "local"
    start.variables["CLINE_HUB_DISCOVERY_PATH"] = f"{os.devnull}/hub.json"


def _pi(start: _Start, target: Target) -> None:
    """It reads no address from the environment. An extension can add one to the user's own."""
    model = {
        "id": target.model,
        "name": target.model,
        "reasoning": target.can_think,
        "input": target.inputs,
        "cost": dict.fromkeys(("input", "output", "cacheRead", "cacheWrite"), 0),
        "contextWindow": target.window,
        "maxTokens": target.longest_answer,
    }
    providers = {
        PROVIDER: {
            "baseUrl": target.openai_url,
            "apiKey": target.key,
            "api": "openai-completions",
            "models": [_known(model)],
        },
        # It finds keys for these two in the environment, and would take them to the real hosts.
        "openai": {"baseUrl": target.openai_url},
        "anthropic": {"baseUrl": target.url},
    }
    calls = (f"pi.registerProvider(...{json.dumps(pair)});" for pair in providers.items())
    extension = f"export default function (pi) {{ {' '.join(calls)} }}\n"
    start.flags += ["--extension", start.folder.write(f"{PROVIDER}.js", extension)]
    if not start.has_flag("--model", "--provider"):
        start.flags += ["--model", f"{PROVIDER}/{target.model}"]


def _gemini_cli(start: _Start, target: Target) -> None:
    """Its saved sign-in wins over variables, and it reads the system's settings only if root owns
    them. So it gets a home with a changed copy of the user's settings, and links to all else.
    """
    variables, home = start.variables, start.folder.path
    their_home = Path(variables.get("GEMINI_CLI_HOME") or Path.home()).absolute()
    theirs = their_home / ".gemini"
    ours: Json = {"security": {"auth": {"selectedType": "gemini-api-key"}}}
    settings = read_settings(theirs / "settings.json")
    if target.window:
        share = _GEMINI_FILL * target.window / _GEMINI_WINDOW
        match settings:
            case {"model": {"compressionThreshold": float(own)}} if own > 0:
                share = min(share, own)
        ours["model"] = {"compressionThreshold": share}
    start.folder.write(".gemini/settings.json", json.dumps(merged(settings, ours)))
    (theirs / "tmp").mkdir(parents=True, exist_ok=True)  # Its sessions, which are to be kept.
    memory = theirs / "GEMINI.md"  # It may not exist until the agent writes it.
    for path in {memory, *theirs.iterdir(), *their_home.glob(".agents")}:
        if path.name != "settings.json":
            (home / path.relative_to(their_home)).symlink_to(path)
    variables.setdefault("GEMINI_CLI_TRUSTED_FOLDERS_PATH", str(theirs / "trustedFolders.json"))
    variables["GEMINI_CLI_HOME"] = str(home)
    variables["GOOGLE_GEMINI_BASE_URL"] = target.url
    variables["GEMINI_API_KEY"] = target.key
    variables["GEMINI_MODEL"] = target.model


def _known(settings: Json) -> Json:
    return {name: value for name, value in settings.items() if value is not None}


_AGENTS = (
    _Agent("codex", "@openai/codex", _codex),
    _Agent("claude", "@anthropic-ai/claude-code", _claude_code),
    _Agent("opencode", "opencode-ai", _opencode),
    _Agent("qwen", "@qwen-code/qwen-code", _qwen_code),
    _Agent("mini mini-extra mini-e", "mini-swe-agent", _mini_swe_agent),
    _Agent("cline", "cline", _cline, "auth config hub schedule"),
    _Agent(
        "pi",
        "@earendil-works/pi-coding-agent @mariozechner/pi-coding-agent",
        _pi,
        "install remove uninstall update list config auth mcp",
    ),
    _Agent(
        "gemini",
        "@google/gemini-cli",
        _gemini_cli,
        "mcp extensions extension skills skill hooks hook gemma",
    ),
)
