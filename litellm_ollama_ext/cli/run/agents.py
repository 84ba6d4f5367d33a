"""What some agents need besides the usual variables. They are known by their program's name."""

import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(slots=True)
class Command:
    arguments: list[str]
    environment: dict[str, str]


def adapt(command: Command, model: str, window: int | None) -> None:
    """An agent that knows the model and its window offers plain tools, and compacts in time."""
    if adapter := _ADAPTERS.get(Path(command.arguments[0]).name):
        adapter(command, model, window)


def _codex(command: Command, model: str, window: int | None) -> None:
    """It reads no address from the environment, and would go to OpenAI."""
    provider = "model_providers.corvid-ollama"
    settings = {
        "model_provider": "corvid-ollama",
        f"{provider}.name": "corvid-ollama",
        f"{provider}.base_url": command.environment["OPENAI_BASE_URL"],
        f"{provider}.env_key": "OPENAI_API_KEY",
        "model": model,
        "model_context_window": window,
    }
    flags = [f"--config={name}={json.dumps(value)}" for name, value in settings.items() if value]
    command.arguments[1:1] = flags


def _claude_code(command: Command, model: str, window: int | None) -> None:
    """It would ask the user to approve each new API key, so it gets ours as a token."""
    variables = command.environment
    variables["ANTHROPIC_AUTH_TOKEN"] = variables.pop("ANTHROPIC_API_KEY")
    variables["ANTHROPIC_MODEL"] = model
    # Otherwise each prompt would open with a changing line, and spoil the prompt cache.
    variables.setdefault("CLAUDE_CODE_ATTRIBUTION_HEADER", "0")
    if window:
        variables.setdefault("CLAUDE_CODE_MAX_CONTEXT_TOKENS", str(window))


_ADAPTERS = {"codex": _codex, "claude": _claude_code}
