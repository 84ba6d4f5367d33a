"""`doctor`: gathering the findings, and printing them."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import typer

from ...control.checkup import check_up
from ...errors import ConfigurationError
from ...settings import VARIABLES, Settings
from ..common.arguments import AsJson, Host, host_settings
from ..common.terminal import one_line, say, show_json, write
from . import findings
from .findings import SETTINGS, Finding

_REDIS = "Redis"
_REDIS_PATIENCE = 2
_ADDRESS_FIELDS = frozenset({"api_base", "hosts", "local_host", "cloud_url"})
_STYLES = {"ok": "green", "note": "cyan", "warning": "yellow", "problem": "bold red"}


def doctor(context: typer.Context, host: Host = None, as_json: AsJson = False) -> None:
    """Check the settings and the hosts, and say what to fix."""
    found = list(_examine(host_settings(context, host)))
    is_sound = all(finding.level != "problem" for finding in found)
    if as_json:
        show_json({"ok": is_sound, "findings": [asdict(finding) for finding in found]})
    else:
        _show(found)
    raise typer.Exit(0 if is_sound else 1)


def _examine(given: dict[str, Any]) -> Iterator[Finding]:
    bad = _bad_settings(given)
    yield from dict.fromkeys(findings.from_error(SETTINGS, error) for error in bad.values())
    yield from findings.about_variables(os.environ)
    if bad.keys() & _ADDRESS_FIELDS:  # The default addresses are not the ones that were meant.
        return
    settings = Settings(**_defaults(set(bad)), **given)
    if not bad:
        yield Finding(SETTINGS, "ok", "All values are valid.")
    yield from findings.about_settings(settings)
    checkup = check_up(settings)
    for host in checkup.hosts:
        yield from findings.about_host(host, settings)
    if "redis_url" not in bad:
        yield _about_redis(settings.redis_url)
    yield findings.about_cloud(checkup, bool(settings.resolve_api_key()))


def _bad_settings(given: dict[str, Any]) -> dict[str, ConfigurationError]:
    """Settings tells only of the first bad variable, so each is tried without the others."""
    in_use = {field for field, env in VARIABLES.items() if env.find()} - given.keys()
    bad = {}
    for field in sorted(in_use):
        # An `api_base` argument would switch `hosts` off.
        others = in_use - ({field, "api_base"} if field == "hosts" else {field})
        try:
            Settings(**_defaults(others), **given)
        except ConfigurationError as error:
            bad[field] = error
    return bad


def _defaults(fields: set[str]) -> dict[str, Any]:
    return {field: Settings.model_fields[field].default for field in fields}


def _about_redis(url: str | None) -> Finding:
    variable = VARIABLES["redis_url"].name
    if not url:
        return Finding(_REDIS, "ok", f"{variable} is not set: each process has its own slots.")
    try:
        from redis import Redis, RedisError
        from redis.backoff import NoBackoff
        from redis.retry import Retry
    except ImportError:
        text = f"{variable} is set, but redis is not installed."
        return Finding(_REDIS, "problem", text, "Add the `redis` extra, or pip install redis.")
    limits = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _REDIS_PATIENCE)
    try:
        with Redis.from_url(url, retry=Retry(NoBackoff(), 0), **limits) as redis:
            redis.ping()
    except (RedisError, OSError, ValueError, TypeError) as error:
        # Only the class: the text may quote a part of the URL, and so of its password.
        text = f"It cannot be used ({type(error).__name__}), so processes share no slots."
        return Finding(_REDIS, "problem", text, f"Start Redis, or correct {variable}.")
    return Finding(_REDIS, "ok", "It answers, so processes share their slots.")


def _show(found: list[Finding]) -> None:
    for subject, group in itertools.groupby(found, lambda finding: finding.subject):
        say(subject, "bold")
        for finding in group:
            write(f"  {finding.level:<9}", _STYLES[finding.level])
            say(finding.text)
            if finding.fix:
                write(f"  {'':<9}Fix: {one_line(finding.fix)}\n")
