"""`validate`: running the checks, and printing the results."""

import statistics
import sys
from typing import Annotated

import typer
from rich.text import Text

from ...control.inventory import ModelDetails
from ...errors import CorvidOllamaError
from ...provider import OllamaProvider
from ..common.arguments import (
    AsJson,
    Host,
    Model,
    is_same_model,
    model_name,
    only_embeds,
    open_provider,
)
from ..common.caller import Caller
from ..common.terminal import console, say, show_json, show_table, warn, write
from ..offers import describe
from .checks import CHAT_CHECKS, EMBEDDING_CHECKS, FULL_CHECKS
from .results import CheckResult, Outcome, ResultsError, Validation, save_result
from .trials import MODES, CheckRunner


def validate(
    context: typer.Context,
    model: Model,
    full: Annotated[
        bool, typer.Option("--full", help="Also check tools, structured output and reasoning.")
    ] = False,
    runs: Annotated[
        int, typer.Option(min=1, metavar="N", help="How often each full check is made.")
    ] = 3,
    host: Host = None,
    as_json: AsJson = False,
) -> None:
    """Check a model with real requests, and remember the result."""
    provider, name = open_provider(context, host), model_name(model)
    installed = _find(provider, name)
    embeds = installed is not None and only_embeds(installed)
    with console(sys.stderr).status(Text("Loading LiteLLM")) as status:
        served = describe(name, provider)
        runner = CheckRunner(Caller(provider, name), served, lambda text: status.update(Text(text)))
        basic = runner.basic(EMBEDDING_CHECKS if embeds else CHAT_CHECKS)
        goes_on = full and basic.passed and not embeds
        result = Validation(name=name, basic=basic, full=runner.full(runs) if goes_on else None)

    digest = installed.digest if installed else ""
    is_saved = _save(digest, result)
    if as_json:
        outcome = {"passed": result.passed, "tool_mode": result.tool_mode, "saved": is_saved}
        show_json({"name": name, "digest": digest or None, **outcome, **result.model_dump()})
    else:
        _report(result)
    raise typer.Exit(0 if result.passed else 1)


def _find(provider: OllamaProvider, name: str) -> ModelDetails | None:
    """A cloud model works without being listed. For any other, the first request explains."""
    try:
        return next((m for m in provider.get_model_details() if is_same_model(m.name, name)), None)
    except CorvidOllamaError:
        return None


def _save(digest: str, result: Validation) -> bool:
    if not digest:
        warn(f"The result is not kept, since no host lists a digest for {result.name}.")
        return False
    try:
        save_result(digest, result)
    except ResultsError as error:
        warn(f"The result is not kept. {error}")
        return False
    return True


def _report(result: Validation) -> None:
    show_table(["CHECK", "RESULT"], ([check.check, _cell(check)] for check in result.basic.checks))
    if result.full:
        write("\n")
        _show_modes(result.full)
    write("\n")
    checks = [*result.basic.checks, *(result.full.checks if result.full else ())]
    for problem in dict.fromkeys(_explanation(check) for check in checks if check.problem):
        say(problem)
    if result.tool_mode:
        say(f'Use tool_mode="{result.tool_mode}".', "bold")
    elif result.full:
        say("It calls tools in neither mode.")
    if result.passed:
        say(f"{result.name} passed.", "bold green")
    else:
        say(f"{result.name} failed.", "bold red")


def _show_modes(full: Outcome) -> None:
    columns = [[check for check in full.checks if check.mode == mode] for mode in MODES]
    rows = [[name, *map(_cell, row)] for name, *row in zip(FULL_CHECKS, *columns, strict=True)]
    show_table(["CHECK", *map(str.upper, MODES)], [*rows, ["all runs", *map(_total, columns)]])


def _cell(check: CheckResult) -> str:
    if check.seconds is None:
        return check.status
    return f"{check.status} {check.passes}/{check.runs}, {check.seconds:.2f} s"


def _total(checks: list[CheckResult]) -> str:
    if not (seconds := [check.seconds for check in checks if check.seconds is not None]):
        return ""
    passes, runs = sum(check.passes for check in checks), sum(check.runs for check in checks)
    return f"{passes}/{runs}, {statistics.median(seconds):.2f} s"


def _explanation(check: CheckResult) -> str:
    if check.status == "unsupported":
        return f"{check.mode} mode: {check.problem}"
    where = f"{check.check}, {check.mode} mode" if check.mode and check.runs else check.check
    return f"{where}: {check.problem}"
