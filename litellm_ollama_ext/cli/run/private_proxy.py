"""The proxy's own process. Its arguments are a listening socket and the process that it serves."""

import contextlib
import logging
import os
import select
import socket
import sys
import tempfile
import time
import traceback
from concurrent import futures
from pathlib import Path

from ..common.caller import load_proxy

CONFIG_VARIABLE = "CORVID_OLLAMA_RUN_CONFIG"
_POLL_SECONDS = 0.05


def main(descriptor: int, command: int) -> None:
    listener = socket.socket(fileno=descriptor)
    with tempfile.TemporaryDirectory(prefix="corvid-ollama-") as folder:
        path = Path(folder, "config.yaml")
        path.write_text(os.environ[CONFIG_VARIABLE], encoding="utf-8")
        os.environ["CONFIG_FILE_PATH"] = str(path)
        threads = futures.ThreadPoolExecutor()
        serving, waiting = threads.submit(_serve, listener), threads.submit(_wait_for_end, command)
        futures.wait([serving, waiting], return_when=futures.FIRST_COMPLETED)
        if serving.done() and isinstance(error := serving.exception(), Exception):
            traceback.print_exception(error)  # `run` shows the last line.
    os._exit(0)  # Nobody is left to read an answer, and Ollama stops when we hang up.


def _serve(listener: socket.socket) -> None:
    logging.getLogger("litellm_ollama_ext").addHandler(logging.StreamHandler())
    app = load_proxy().app
    import uvicorn

    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _wait_for_end(process: int) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Elsewhere than on Linux, we poll.
        select.select([os.pidfd_open(process)], [], [])
        return
    with contextlib.suppress(ProcessLookupError):
        while True:
            with contextlib.suppress(PermissionError):  # A command such as sudo.
                os.kill(process, 0)
            time.sleep(_POLL_SECONDS)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
