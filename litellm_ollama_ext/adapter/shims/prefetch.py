"""Asking hosts about a proxy's deployments ahead of its listings, which cannot wait for them."""

import asyncio
import contextlib
import contextvars
import fnmatch
import time
from collections.abc import Callable
from typing import Any

from ...errors import CorvidOllamaError
from ..caller.routers import our_deployments, remember_router
from ..model_info import ModelTable, is_on_proxy_loop
from ..model_names import original_name

# Seconds for two rounds. The second is for the models that a wildcard route turned out to have.
_START_TIMEOUTS = (2.5, 1.0)
# A deployment that is added later, from the database or the admin page, is noticed this soon.
_SCAN_SECONDS = 5.0
_MAX_AGE = 60.0


class Prefetch:
    def __init__(self, table: ModelTable) -> None:
        self._table = table
        self._has_begun = False

    def on_router(
        self, initialise: Callable[..., None], router: Any, /, *args: Any, **kwargs: Any
    ) -> None:
        """Wraps `Router.__init__`. A proxy makes its first Router before it takes requests."""
        initialise(router, *args, **kwargs)
        remember_router(router)
        if is_on_proxy_loop() and not self._has_begun:
            self._has_begun = True
            with contextlib.suppress(CorvidOllamaError):  # Our calls will say what is wrong.
                self._ask_hosts_and_wait()
            self._keep_asking()

    def _ask_hosts_and_wait(self) -> None:
        for timeout in _START_TIMEOUTS:
            self._ask_hosts()
            self._table.answers.wait_for_all(time.monotonic() + timeout)

    def _keep_asking(self) -> None:
        loop, context = asyncio.get_running_loop(), contextvars.Context()
        loop.call_later(_SCAN_SECONDS, self._keep_asking, context=context)
        with contextlib.suppress(CorvidOllamaError):
            self._ask_hosts()

    def _ask_hosts(self) -> None:
        for params in our_deployments():
            model = original_name(params["model"])
            names = self._table.fetch_installed(params, _MAX_AGE) if "*" in model else [model]
            for name in fnmatch.filter(names, model):
                self._table.fetch_entry(name, params, _MAX_AGE)
