"""Usage: python -m benchmarks.soak [--requests N] [--seed N]. Exits with 1 on any violation."""

import argparse
import asyncio
import faulthandler
import logging
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import litellm

import litellm_ollama_ext
from litellm_ollama_ext import runtime

from ..hosts import Hosts
from . import callers, cases, exits, resources

HOSTS, SLOTS = 3, 4
THREADS, THREADS_WITH_A_LOOP_PER_CALL, LOOPS, TASKS_PER_LOOP = 4, 2, 2, 6
CALLERS = THREADS + THREADS_WITH_A_LOOP_PER_CALL + LOOPS * TASKS_PER_LOOP
# Name -> our `max_parallel`, and the models that a host has room for. By default we hold back only
# requests that need a load, so there the hosts lack room for one of the three.
_MODES = {"With max_parallel": (SLOTS, 3), "By default": (None, 2)}
_PROBES_PER_HOST = 4
_MOST_LATE = 0.05
# The table of recent conversations fills up, by some 25,000 blocks, and then stays as it is.
_SPARE_BLOCKS = 32_000
_SECONDS_PER_REQUEST = 0.15


class Soak:
    def __init__(self, seed):
        self.verdicts = Counter()
        self.violations = []
        self._seed = seed

    def run(self, numbers):
        numbers = iter(numbers)
        workers = [
            *[self._thread] * THREADS,
            *[self._loop_per_call] * THREADS_WITH_A_LOOP_PER_CALL,
            *[self._loop] * LOOPS,
        ]
        with ThreadPoolExecutor(len(workers), "caller") as threads:
            try:
                for worker in [threads.submit(work, numbers) for work in workers]:
                    self.verdicts.update(worker.result())
            finally:
                list(numbers)  # After Ctrl-C, the workers find nothing left to do.

    def _thread(self, numbers):
        return [self._judge(callers.call(case)) for case in self._cases(numbers)]

    def _loop_per_call(self, numbers):
        return [self._judge(asyncio.run(callers.acall(case))) for case in self._cases(numbers)]

    def _loop(self, numbers):
        async def task():
            return [self._judge(await callers.acall(case)) for case in self._cases(numbers)]

        async def tasks():
            return await asyncio.gather(*(task() for _ in range(TASKS_PER_LOOP)))

        return [verdict for verdicts in asyncio.run(tasks()) for verdict in verdicts]

    def _cases(self, numbers):
        return (cases.Case.draw(self._seed, number) for number in numbers)

    def _judge(self, outcome):
        verdict, violation = outcome.verdict()
        if violation:
            self.violations.append(f"{outcome.case} {violation}")
        return verdict


def soak(hosts, max_parallel, numbers, traffic):
    """Yields the violations."""
    settings = litellm_ollama_ext.Settings(
        hosts=hosts.urls,
        max_parallel=max_parallel,
        retry_base=0.005,
        first_token_timeout=1,
        idle_timeout=0.5,
    )
    provider = litellm_ollama_ext.register(settings)
    runtime.core_loop().set_exception_handler(lambda _, trouble: traffic.violations.append(trouble))
    baseline, files = resources.in_use(provider, hosts), resources.open_files()

    def come_to_rest():
        resources.comes_true(lambda: resources.in_use(provider, hosts) == baseline, 45)
        return resources.memory_blocks()

    began, warm_up = time.monotonic(), len(numbers) // 10
    traffic.run(numbers[:warm_up])
    blocks = come_to_rest()
    traffic.run(numbers[warm_up:])
    print(f"  {len(numbers)} requests in {time.monotonic() - began:.0f} s")
    blocks_after = come_to_rest()
    yield from traffic.violations
    yield from _compare("late without a fault", traffic.verdicts["late"], _MOST_LATE * len(numbers))
    for name, count in resources.in_use(provider, hosts).items():
        yield from _compare(name, count, baseline[name])
    yield from _compare("memory blocks gained", blocks_after - blocks, _SPARE_BLOCKS)
    at_once = max_parallel or CALLERS
    yield from _compare(
        "connections kept", hosts.tally().open, HOSTS * (at_once + _PROBES_PER_HOST)
    )
    provider.close()
    resources.comes_true(lambda: not hosts.tally().open and resources.open_files() <= files, 10)
    yield from _compare("connections after close()", hosts.tally().open, 0)
    yield from _compare("open files after close()", resources.open_files(), files)


def _compare(name, count, most):
    print(f"  {name}: {count} (at most {most:.0f})")
    if count > most:
        yield f"{name}: {count}, but at most {most:.0f} are allowed"


def _silence_expected_noise():
    """Faults are logged, and LiteLLM's one logging worker trips over several event loops.

    Trouble on the provider's own loop does not go through these: it counts as a violation.
    """
    for name in ("LiteLLM", "litellm_ollama_ext", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "coroutine .* was never awaited")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    litellm.suppress_debug_info = True

    print("Exits")
    violations = list(exits.check())
    _silence_expected_noise()
    # A hang, here or at the exit, prints every thread's stack and fails the run.
    faulthandler.dump_traceback_later(100 + _SECONDS_PER_REQUEST * arguments.requests, exit=True)
    verdicts, half = Counter(), arguments.requests // 2
    halves = (range(half), range(half, arguments.requests))
    for numbers, (mode, (max_parallel, max_loaded)) in zip(halves, _MODES.items(), strict=True):
        print(f"{mode}, seed {arguments.seed}")
        traffic, room = Soak(arguments.seed), {"parallel": SLOTS, "max_loaded": max_loaded}
        with Hosts(HOSTS, cases.MODELS, cases.respond, record=False, **room) as hosts:
            violations += soak(hosts, max_parallel, numbers, traffic)
        verdicts += traffic.verdicts
    print(dict(verdicts.most_common()))
    print(*violations[:20], f"{len(violations)} violations", sep="\n")
    faulthandler.dump_traceback_later(exits.PATIENCE, exit=True)
    sys.exit(bool(violations))


if __name__ == "__main__":
    main()
