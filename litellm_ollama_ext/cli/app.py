"""The list of commands, and the one place where a failure becomes a message and a status."""

import logging
from collections.abc import Sequence

import typer

from ..errors import CorvidOllamaError
from . import chat, config, demo, doctor, models, pull, serve, validate
from .options import Host
from .output import CommandError, complain

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    models.models,
    models.ps,
    pull.pull,
    models.rm,
    chat.chat,
    demo.demo,
    doctor.doctor,
    validate.validate,
    config.config,
    serve.serve,
):
    app.command()(command)

# Commands report in their own words, so the provider's log is not printed beside them.
logging.getLogger("litellm_ollama_ext").addHandler(logging.NullHandler())


@app.callback()
def _before_any_command(context: typer.Context, host: Host = None) -> None:
    """Manage, check and serve Ollama models for LiteLLM."""
    context.obj = host


def run(arguments: Sequence[str]) -> int:
    try:
        status = app(arguments or ["--help"], prog_name="corvid-ollama", standalone_mode=False)
    except (CommandError, CorvidOllamaError) as error:
        complain(str(error))
        return 1
    except Exception as error:
        # The class of a usage error is click's or typer's own, depending on typer's version.
        if hasattr(error, "format_message"):
            complain(f"{error.format_message().rstrip('.')}. See --help.")
            return 2
        complain(f"{type(error).__name__}: {error}")
        return 1
    return int(status or 0)
