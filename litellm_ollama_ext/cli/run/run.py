"""`run`. It execs the command, so the terminal, signals and exit status need no relaying."""

import contextlib
import errno
import os
import secrets
import shutil
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ...errors import CorvidOllamaError
from ...ollama.names import parse_model_name
from ...provider import OllamaProvider
from ..common.arguments import (
    Host,
    can_chat,
    given_hosts,
    is_same_model,
    model_name,
    only_embeds,
    open_provider,
)
from ..common.caller import require_proxy
from ..common.flags import Record
from ..common.terminal import CommandError, say
from ..history.location import journal_variables
from ..near_names import did_you_mean, tags_of
from ..offers import Offer, deployment, describe, installed_offers, proxy_config
from .agent_files import FOLDER_VARIABLE, Folder
from .agents import Command, Target, adapt
from .environments import command_environment, proxy_environment
from .launch import start_proxy


def run(
    context: typer.Context,
    arguments: Annotated[list[str], typer.Argument(metavar="COMMAND", help="With its arguments.")],
    model: Annotated[
        str | None,
        typer.Option(
            "--model", metavar="MODEL", help="Not needed if just one chat model is installed."
        ),
    ] = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add the proxy's log to this file.")
    ] = None,
    record: Record = False,
    host: Host = None,
) -> None:
    """Run a command whose OpenAI and Anthropic calls go to Ollama."""
    if os.name != "posix":
        raise CommandError("`run` needs a Unix system: use WSL, or `corvid-ollama serve`.")
    provider = open_provider(context, host)
    if not shutil.which(program := arguments[0]):
        meant = _model_meant_by(program, provider)
        advice = f" To talk to the model, run `corvid-ollama chat {meant}`." if meant else ""
        raise CommandError(f"There is no command {program!r} that can be run.{advice}")
    require_proxy()
    routes = _routes(provider, None if model is None else model_name(model))
    deployments = [deployment(route, offer, provider) for route, offer in routes.items()]
    # With nothing to fall back to, a cooldown would only turn Ollama's own error into a 429.
    configuration = proxy_config(deployments, disable_cooldowns=True)
    # Otherwise LiteLLM fetches a tokenizer from Hugging Face for a name with llama-3 in it.
    configuration["litellm_settings"]["disable_hf_tokenizer_download"] = True

    key, folder = f"sk-{secrets.token_hex(24)}", Folder()
    environment = proxy_environment(key, given_hosts(context, host))
    environment |= journal_variables(record=record) | {FOLDER_VARIABLE: str(folder.path)}
    if sys.stderr and sys.stderr.isatty():  # It takes seconds, which would look like a hang.
        say(f"Starting the proxy for {routes['*'].name}...", "dim", to_stderr=True)
    url = start_proxy(configuration, environment, log)
    command = Command(arguments, command_environment(url, key, given_hosts(context, host)))
    adapt(command, Target(url, key, routes["*"].name, deployments[0]["model_info"]), folder)
    _exec(command)


def _model_meant_by(word: str, provider: OllamaProvider) -> str | None:
    """`ollama run` takes a model where we take a command."""
    if word.startswith((".", "/")):
        return None
    if ":" in word:
        return word
    with contextlib.suppress(CorvidOllamaError):
        name = model_name(word)
        tags = tags_of(name, [m.name for m in provider.get_model_details() if can_chat(m)])
        return min(tags, key=lambda tag: not is_same_model(tag, name), default=None)
    return None


def _routes(provider: OllamaProvider, name: str | None) -> dict[str, Offer]:
    """By the name that the command may ask for. The chat model comes first."""
    is_cloud = name and parse_model_name(name).is_cloud
    # With a key, a cloud model needs no Ollama of one's own.
    is_direct = is_cloud and provider.settings.resolve_api_key() and not provider.is_available()
    offers = [] if is_direct else installed_offers(provider)
    chat = _the_only_one(offers) if name is None else _named(name, offers, provider)
    embedders = [offer for offer in offers if offer.installed and only_embeds(offer.installed)]
    routes = {chat.name: chat, "*": chat}
    for embedder in embedders:
        routes |= dict.fromkeys((embedder.name, embedder.name.removesuffix(":latest")), embedder)
    if len(embedders) == 1:
        routes["*text-embedding-*"] = embedders[0]
    return routes


def _named(name: str, offers: list[Offer], provider: OllamaProvider) -> Offer:
    offer = next((offer for offer in offers if is_same_model(name, offer.name)), Offer(name))
    if offer.installed and not can_chat(offer.installed):
        raise CommandError(f"{name} cannot chat, and --model takes a model that can.")
    if parse_model_name(name).is_cloud:
        describe(name, provider)  # It raises if Ollama Cloud has no such model.
    elif not offer.installed:
        hint = did_you_mean(name, [chat.name for chat in _chat_models(offers)])
        raise CommandError(f"{name} is not installed: run `ollama pull {name}`.{hint}")
    return offer


def _chat_models(offers: list[Offer]) -> list[Offer]:
    return [offer for offer in offers if offer.installed and can_chat(offer.installed)]


def _the_only_one(offers: list[Offer]) -> Offer:
    chats = _chat_models(offers)
    if not chats:
        raise CommandError("No chat model is installed: run `ollama pull qwen3:8b`.")
    if len(chats) > 1:
        raise CommandError(f"Choose one with --model: {', '.join(chat.name for chat in chats)}.")
    return chats[0]


def _exec(command: Command) -> NoReturn:
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Ignored by Python, and that is inherited.
        signal.signal(number, signal.SIG_DFL)
    program = command.arguments[0]
    try:
        os.execvpe(program, command.arguments, command.environment)
    except OSError as error:
        if error.errno == errno.ENOEXEC:  # A script without a #! line, which a shell would run.
            script = [shutil.which(program) or program, *command.arguments[1:]]
            os.execve("/bin/sh", ["sh", *script], command.environment)
        raise CommandError(f"{program!r} cannot be run: {error.strerror}.") from None
