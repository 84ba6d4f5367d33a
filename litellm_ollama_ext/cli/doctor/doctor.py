"""`doctor`: gathering the findings, and printing them."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from importlib import metadata

import typer

from ...adapter.releases import missing_features
from ...control.checkup import check_up
from ...errors import ConfigurationError
from ...settings import VARIABLES, Settings
from ..common.arguments import AsJson, Host, given_hosts
from ..common.terminal import one_line, say, show_json, write
from . import findings
from .env_files import about_env_files
from .findings import SETTINGS, Finding
from .redis_proof import about_redis

_ADDRESS_FIELDS = frozenset({"api_base", "hosts", "local_host", "cloud_url"})
_STYLES = {"ok": "green", "note": "cyan", "warning": "yellow", "problem": "bold red"}


def doctor(context: typer.Context, host: Host = None, as_json: AsJson = False) -> None:
    """Check the settings and the hosts, and say what to fix."""
    found = list(_examine(given_hosts(context, host)))
    is_ok = all(finding.level != "problem" for finding in found)
    if as_json:
        show_json({"ok": is_ok, "findings": [asdict(finding) for finding in found]})
    else:
        _show(found)
    raise typer.Exit(0 if is_ok else 1)


def _examine(hosts: list[str]) -> Iterator[Finding]:
    yield from findings.about_litellm(metadata.version("litellm"), missing_features())
    bad = _bad_settings(hosts)
    yield from (findings.from_error(SETTINGS, error) for error in bad.values())
    yield from findings.about_variables(os.environ)
    yield from about_env_files()
    if bad.keys() & _ADDRESS_FIELDS:  # The default addresses are not the ones that were meant.
        return
    settings = _settings_without(bad.keys(), hosts)
    if not bad:
        yield Finding(SETTINGS, "ok", "All values are valid.")
    yield from findings.about_settings(settings)
    checkup = check_up(settings)
    for host in checkup.hosts:
        yield from findings.about_host(host, settings)
    if "redis_url" not in bad:
        yield about_redis(settings.redis_url)
    yield findings.about_cloud(checkup, bool(settings.resolve_api_key()))


def _bad_settings(hosts: list[str]) -> dict[str, ConfigurationError]:
    """Settings reports only the first bad variable, so each is tried without the others."""
    in_use = {field for field, env in VARIABLES.items() if env.find()}
    bad = {}
    for field in sorted(in_use):
        try:
            _settings_without(in_use - {field}, hosts)
        except ConfigurationError as error:
            bad[field] = error
    return bad


def _settings_without(fields: Iterable[str], hosts: list[str]) -> Settings:
    names = {name for field in fields for name in VARIABLES[field].names}
    hidden = {name: os.environ.pop(name) for name in names & os.environ.keys()}
    try:
        return Settings(hosts=hosts or None)
    finally:
        os.environ.update(hidden)


def _show(found: list[Finding]) -> None:
    for subject, group in itertools.groupby(found, lambda finding: finding.subject):
        say(subject, "bold")
        for finding in group:
            write(f"  {finding.level:<9}", _STYLES[finding.level])
            say(finding.text)
            if finding.fix:
                write(f"  {'':<9}Fix: {one_line(finding.fix)}\n")
