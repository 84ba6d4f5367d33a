"""The list of commands, and the one place where a failure becomes a message and a status."""

import logging
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from .. import __version__
from ..errors import CorvidOllamaError
from .common.flags import Host
from .common.terminal import ClosedPipeError, CommandError, say, show_error

# A command, which is also its function's name -> its module
_COMMANDS = {
    "models": "list_models",
    "ps": "ps",
    "pull": "pull",
    "rm": "rm",
    "chat": "chat",
    "demo": "demo",
    "doctor": "doctor.doctor",
    "validate": "validate.validate",
    "config": "make_config",
    "serve": "serve",
    "run": "run.run",
    "log": "history.log",
    "stats": "history.stats",
}
# `ollama`'s name for a command -> ours
_ALIASES = {"list": "models", "ls": "models"}
_NAMES = (*_COMMANDS, *_ALIASES)

# Commands report in their own words, so the provider's log is not printed beside them.
logging.getLogger("litellm_ollama_ext").addHandler(logging.NullHandler())


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"corvid-ollama {__version__}")
        raise typer.Exit


_Version = Annotated[
    bool,
    typer.Option(
        "--version", "-v", callback=_show_version, is_eager=True, help="Show the version."
    ),
]


def _before_any_command(context: typer.Context, host: Host = None, _: _Version = False) -> None:
    """Manage, check and serve Ollama models for LiteLLM."""
    context.obj = host


def _make_app(names: Collection[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_before_any_command)
    for name in names:
        ours = _ALIASES.get(name, name)
        function = getattr(import_module(f".{_COMMANDS[ours]}", __package__), ours)
        text = None if name == ours else f"Another name for `{ours}`."
        # What follows the name of the command to run is that command's, with or without `--`.
        settings = {"allow_interspersed_args": name != "run"}
        app.command(name, help=text, context_settings=settings)(function)
    return app


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _make_app(_NAMES)


def execute(arguments: Sequence[str]) -> int:
    # Most commands take a second to import, which the others should not have to wait for.
    named = [name for name in arguments[:1] if name in _NAMES]
    app = _make_app(() if list(arguments) == ["--version"] else named or _NAMES)
    try:
        status = app(arguments or ["--help"], prog_name="corvid-ollama", standalone_mode=False)
    except ClosedPipeError:
        return 1
    except (CommandError, CorvidOllamaError) as error:
        show_error(str(error))
        return 1
    except Exception as error:
        # The class of a usage error is click's or typer's own, depending on typer's version.
        if hasattr(error, "format_message"):
            show_error(f"{error.format_message().rstrip('.')}. See --help.")
            return 2
        show_error(f"{type(error).__name__}: {error}")
        return 1
    return int(status or 0)
