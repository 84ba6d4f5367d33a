"""A program must end promptly with requests under way, and they must end with it."""

import asyncio
import contextlib
import os
import signal
import sys
import tempfile
import threading
import time

import litellm

import litellm_ollama_ext

from .. import workload
from ..hosts import Hosts
from .resources import comes_true

PATIENCE = 10
_kept = []


def _slow_call(**params):
    messages = [workload.asking_for(1000, gap=1)]
    return {"model": f"corvid-ollama/{workload.MODEL}", "messages": messages, **params}


def _end_with_work_unfinished():
    _kept.append(litellm.completion(**_slow_call(stream=True)))
    next(_kept[0])
    threading.Thread(target=litellm.completion, kwargs=_slow_call(), daemon=True).start()
    time.sleep(0.2)


def _wait_for_a_call():
    litellm.completion(**_slow_call())


def _read_streams_and_queue():
    async def read():
        async for _ in await litellm.acompletion(**_slow_call(stream=True)):
            pass

    async def read_several():
        await asyncio.gather(read(), read(), read())

    asyncio.run(read_several())


_PROGRAMS = {
    "exit with a stream half read": (_end_with_work_unfinished, None),
    "Ctrl-C in a blocking call": (_wait_for_a_call, signal.SIGINT),
    "Ctrl-C in an event loop": (_read_streams_and_queue, signal.SIGINT),
}


def check():
    """Yields the violations. Each program is a fork, which saves importing LiteLLM again."""
    with Hosts(1, workload.models(workload.MODEL), workload.respond) as hosts:
        for name, (program, interrupt) in _PROGRAMS.items():
            with tempfile.TemporaryFile("w+") as stderr:
                child = _fork(program, stderr)
                has_begun = comes_true(lambda: hosts.tally().active, 60)
                seconds, code = _end(child, interrupt)
                stderr.seek(0)
                said = stderr.read()
            print(f"  {name}: {seconds:.1f} s", flush=True)
            if not has_begun or code != (-interrupt if interrupt else 0) or said:
                yield f"{name}: exit code {code} after {seconds:.1f} s. {said}"
            if not comes_true(lambda: not hosts.tally().active, PATIENCE):
                yield f"{name}: the host is still generating"


def _fork(program, stderr):
    sys.stdout.flush()
    if child := os.fork():
        return child
    os.dup2(stderr.fileno(), sys.stderr.fileno())
    # A background job inherits SIGINT as ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.excepthook = _report_all_but_ctrl_c
    litellm_ollama_ext.register()
    program()
    sys.exit()


def _report_all_but_ctrl_c(kind, error, traceback):
    if kind is not KeyboardInterrupt:
        sys.__excepthook__(kind, error, traceback)


def _end(child, interrupt):
    began = time.monotonic()
    if interrupt:
        os.kill(child, interrupt)
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > began + PATIENCE:
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
        time.sleep(0.01)
    return time.monotonic() - began, os.waitstatus_to_exitcode(ended[1])
