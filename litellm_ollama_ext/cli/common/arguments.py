"""The arguments that commands share, and the provider that they lead to."""

import contextlib
from collections.abc import Callable
from typing import Annotated, TypeVar

import typer

from ...adapter import PROVIDER
from ...addresses import parse_address, without_credentials
from ...control.checkup import silent_hosts
from ...control.inventory import ModelDetails
from ...ollama.names import parse_model_name
from ...provider import OllamaProvider
from ...settings import DEFAULT_HOST, Settings
from .flags import AsJson as AsJson
from .flags import Host as Host
from .terminal import CommandError, say, show_error, warn

Item = TypeVar("Item")

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A name such as qwen3:8b.")]
Models = Annotated[list[str], typer.Argument(metavar="MODEL", help="Names such as qwen3:8b.")]


def given_hosts(context: typer.Context, host: str | None) -> list[str]:
    """The addresses of `--host`. After the command's name, it wins over one before it."""
    text = context.obj if host is None else host
    if text is None:
        return []
    hosts = [item.strip() for item in text.split(",") if item.strip()]
    with contextlib.suppress(ValueError):
        if [parse_address(address) for address in hosts]:
            return hosts
    raise CommandError(
        f"--host {without_credentials(text)!r} is not valid: use an address such as "
        f"{DEFAULT_HOST}, or several with commas between them."
    )


def open_provider(context: typer.Context, host: str | None) -> OllamaProvider:
    """It is closed when the command ends."""
    provider = OllamaProvider(Settings(hosts=given_hosts(context, host) or None))
    context.call_on_close(provider.close)
    return provider


def from_all_hosts(provider: OllamaProvider, listing: Callable[[], list[Item]]) -> list[Item]:
    """A listing, with a warning for each host that is missing from it."""
    items = listing()
    problems, are_all_silent = silent_hosts(provider.settings)
    if are_all_silent and not items:  # Only the Ollama that relays to the cloud has answered.
        raise problems[0]
    for problem in problems:
        warn(str(problem))
    return items


def model_name(text: str) -> str:
    """Ollama's name for a model that may be written as for LiteLLM."""
    return parse_model_name(text.strip().removeprefix(f"{PROVIDER}/")).given


def for_each_model(names: list[str], act: Callable[[str], str | None], done: str) -> None:
    """`act` returns why it failed, if it did. One failure does not stop the others."""
    has_failed = False
    for name in [model_name(name) for name in names]:
        if failure := act(name):
            show_error(failure)
            has_failed = True
        else:
            say(f"{done} {name}.")
    raise typer.Exit(int(has_failed))


def is_same_model(one: str, other: str) -> bool:
    return parse_model_name(one).key == parse_model_name(other).key


def only_embeds(model: ModelDetails) -> bool:
    return "embedding" in model.capabilities and "completion" not in model.capabilities


def can_chat(model: ModelDetails) -> bool:
    return "completion" in model.capabilities or not model.capabilities


def is_local_chat_model(model: ModelDetails) -> bool:
    return can_chat(model) and not model.is_cloud
