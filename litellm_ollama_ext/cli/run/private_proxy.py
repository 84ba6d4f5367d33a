"""The proxy's own process. Its arguments are a listening socket and the process that it serves."""

import contextlib
import os
import select
import socket
import sys
import time
import traceback
from concurrent import futures
from pathlib import Path

from ...journal.writer import flush_all
from ..common.caller import config_file, load_proxy
from .agent_files import removing_the_folder

CONFIG_VARIABLE = "CORVID_OLLAMA_RUN_CONFIG"
_POLL_SECONDS = 0.05


def main(descriptor: int, command: int) -> None:
    listener = socket.socket(fileno=descriptor)
    with removing_the_folder(), config_file(os.environ[CONFIG_VARIABLE]) as path:
        os.environ["CONFIG_FILE_PATH"] = str(path)
        threads = futures.ThreadPoolExecutor()
        serving, waiting = threads.submit(_serve, listener), threads.submit(_wait_for_end, command)
        futures.wait([serving, waiting], return_when=futures.FIRST_COMPLETED)
        if serving.done() and isinstance(error := serving.exception(), Exception):
            traceback.print_exception(error)  # `run` shows the last line.
    flush_all()
    with contextlib.suppress(OSError):  # The port closes before our copy of standard error does.
        listener.shutdown(socket.SHUT_RDWR)
    os._exit(0)  # Nobody is left to read an answer, and Ollama stops when we disconnect.


def _serve(listener: socket.socket) -> None:
    app = load_proxy().app
    import uvicorn

    from ...adapter.ollama_routes import add_ollama_api

    add_ollama_api(has_root=True, secret=os.environ["LITELLM_MASTER_KEY"])
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _wait_for_end(process: int) -> None:
    try:
        select.select([os.pidfd_open(process)], [], [])
    except (AttributeError, OSError):  # Only Linux has it, and not in every build of Python.
        while _is_running(process):
            time.sleep(_POLL_SECONDS)


def _is_running(process: int) -> bool:
    """A zombie is not: its parent may be reading our copy of its errors before it reaps it."""
    try:
        os.getpgid(process)  # Unlike `kill`, this fails for a zombie on macOS.
        with contextlib.suppress(FileNotFoundError):
            return b"\nState:\tZ" not in Path(f"/proc/{process}/status").read_bytes()
    except ProcessLookupError:
        return False
    return True


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
