"""What the process holds, to be compared before and after."""

import asyncio
import gc
import os
import sys
import threading
import time

from litellm_ollama_ext import runtime


def comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def in_use(provider, hosts):
    """What has to be back at its baseline once no request is under way."""
    status = provider.status()["hosts"]
    # LiteLLM logs on pools of threads, which it starts as needed and keeps.
    threads = [t for t in threading.enumerate() if not t.name.startswith(("litellm", "ThreadPool"))]
    return {
        "slots": sum(host["active_weight"] for host in status),
        "waiters": sum(host["queued"] for host in status),
        "requests on the hosts": hosts.tally().active,
        "tasks": runtime.run(_count_other_tasks),
        "threads": len(threads),
    }


def open_files():
    return len(os.listdir("/dev/fd"))


def memory_blocks():
    """Unlike the resident size, this falls again when objects are freed."""
    gc.collect()
    return sys.getallocatedblocks()


async def _count_other_tasks():
    return len(asyncio.all_tasks()) - 1
