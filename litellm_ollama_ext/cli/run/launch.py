"""Starting the private proxy, where the command can neither see it nor signal it."""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

import httpx
import yaml

from ..common.terminal import CommandError
from . import private_proxy

_START_SECONDS = 180
# A shell starts the proxy and ends. As our own child, it would keep a command's wait() blocked.
_ORPHANED = ("/bin/sh", "-c", '"$@" &', "sh")


def start_proxy(
    configuration: dict[str, Any], environment: dict[str, str], log: Path | None
) -> str:
    """Returns the proxy's address once it answers. The proxy ends when this process does."""
    environment = environment | {private_proxy.CONFIG_VARIABLE: yaml.safe_dump(configuration)}
    # With -P, no file in the user's folder is taken for one of the proxy's modules.
    program = [sys.executable, "-P", "-m", private_proxy.__name__]
    with _opened(log) as output:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            # The proxy holds our standard error open, without writing to it. So a caller that
            # reads it to the end, such as a CI job, also waits for the proxy to end.
            errors = os.dup(2)
            subprocess.run(
                [*_ORPHANED, *program, str(listener.fileno()), str(os.getpid())],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=(listener.fileno(), errors),
                start_new_session=True,
            )
        try:  # The request waits in the socket's backlog until the proxy takes it, or ends.
            ready = httpx.get(f"{url}/health/liveliness", timeout=_START_SECONDS, trust_env=False)
            ready.raise_for_status()
        except httpx.HTTPError as error:
            output.seek(0)
            last_line = output.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise CommandError(f"The proxy did not start: {last_line or error}") from None
    return url


def _opened(log: Path | None) -> IO[bytes]:
    try:
        return log.open("a+b") if log else tempfile.TemporaryFile()
    except OSError as error:
        raise CommandError(f"The log cannot be written ({error}).") from None
