"""The list of commands, and the one place where a failure becomes a message and a status."""

import logging
from collections.abc import Sequence

import typer

from ..errors import CorvidOllamaError
from .chat import chat
from .common.arguments import Host
from .common.terminal import CommandError, complain
from .demo import demo
from .doctor.doctor import doctor
from .list_models import models
from .make_config import config
from .ps import ps
from .pull import pull
from .rm import rm
from .run.run import run
from .serve import serve
from .validate.validate import validate

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (models, ps, pull, rm, chat, demo, doctor, validate, config, serve):
    app.command()(command)
# What follows the name of the command to run is that command's, with or without `--`.
app.command(context_settings={"allow_interspersed_args": False})(run)

# Commands report in their own words, so the provider's log is not printed beside them.
logging.getLogger("litellm_ollama_ext").addHandler(logging.NullHandler())


@app.callback()
def _before_any_command(context: typer.Context, host: Host = None) -> None:
    """Manage, check and serve Ollama models for LiteLLM."""
    context.obj = host


def execute(arguments: Sequence[str]) -> int:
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
