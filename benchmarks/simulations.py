"""Scheduling on simulated hosts, beside LiteLLM's Router over `ollama_chat`.

The stand-in charges for loads and for uncached prompt tokens. Its times are a GPU's, shortened.
"""

import asyncio
import gc
import random
import time
from dataclasses import dataclass

import litellm

import litellm_ollama_ext

from . import workload
from .figures import heading, show
from .hosts import Hosts, Tally

_MIXED_MODELS = ("coder", "writer", "judge")
_MIXED_CALLERS, _MIXED_CALLS_EACH = 12, 4
_MIXED_HOST = {"max_loaded": 1, "load_seconds": 0.5, "token_seconds": 0.005}

_CHAT_HOST = {"prompt_token_seconds": 0.0001, "token_seconds": 0.01}
_REPLY_TOKENS = 15
_BRIEF = "".join(workload.pieces(1500))


@dataclass(frozen=True)
class Run:
    seconds: float
    seen: Tally

    @property
    def hit_rate(self):
        return 100 * self.seen.cache_hits / (self.seen.cache_hits + self.seen.cache_misses)


def _ours(hosts, models):
    """All settings are the defaults, so each host's budget is detected."""
    litellm_ollama_ext.register(litellm_ollama_ext.Settings(hosts=hosts.urls))
    return lambda model, messages: litellm.acompletion(f"corvid-ollama/{model}", messages)


def _router(hosts, models):
    deployments = [
        {"model_name": name, "litellm_params": {"model": f"ollama_chat/{name}", "api_base": url}}
        for name in models
        for url in hosts.urls
    ]
    return litellm.Router(deployments).acompletion


async def _simulate(client, host_count, models, costs, callers):
    random.seed(0)  # The Router picks a host at random.
    with Hosts(host_count, workload.models(*models), workload.respond, **costs) as hosts:
        complete = client(hosts, models)
        await complete(models[0], [workload.asking_for(1)])
        hosts.tally()
        began = time.perf_counter()
        await asyncio.gather(*(caller(complete) for caller in callers))
        return Run(time.perf_counter() - began, hosts.tally())


def _switcher(number):
    async def call_models_at_random(complete):
        for model in random.Random(number).choices(_MIXED_MODELS, k=_MIXED_CALLS_EACH):
            await complete(model, [workload.asking_for(_REPLY_TOKENS)])

    return call_models_at_random


def _talker(number, turns):
    async def converse(complete):
        messages = [{"role": "system", "content": f"You are assistant {number}.{_BRIEF}"}]
        for _ in range(turns):
            messages.append(workload.asking_for(_REPLY_TOKENS))
            response = await complete(workload.MODEL, messages)
            messages.append({"role": "assistant", "content": response.choices[0].message.content})

    return converse


async def _mixed_models():
    callers = [_switcher(number) for number in range(_MIXED_CALLERS)]
    ours, theirs = [
        await _simulate(client, 1, _MIXED_MODELS, _MIXED_HOST, callers)
        for client in (_ours, _router)
    ]
    heading(f"Simulation: {_MIXED_CALLERS} callers, 3 models, a host with room for one")
    detail = (
        f"{ours.seconds:.1f} s and {ours.seen.loads} loads; "
        f"Router {theirs.seconds:.1f} s and {theirs.seen.loads} loads"
    )
    show("times faster than the Router", theirs.seconds / ours.seconds, at_least=2, detail=detail)


async def _converse(client, host_count, conversations, turns):
    callers = [_talker(number, turns) for number in range(conversations)]
    return await _simulate(client, host_count, [workload.MODEL], _CHAT_HOST, callers)


async def _conversations():
    heading("Simulation: conversations on 4 hosts with one slot each")
    one, four, theirs = [
        await _converse(client, count, 8, turns=6)
        for client, count in ((_ours, 1), (_ours, 4), (_router, 4))
    ]
    detail = f"{four.seconds:.1f} s; one host {one.seconds:.1f} s; Router {theirs.seconds:.1f} s"
    show(
        "8 at once: throughput over one host's",
        one.seconds / four.seconds,
        at_least=3.5,
        detail=detail,
    )
    ours, theirs = [await _converse(client, 4, 4, turns=20) for client in (_ours, _router)]
    detail = f"{ours.seconds:.1f} s; Router {theirs.hit_rate:.0f}% and {theirs.seconds:.1f} s"
    show("4 at once: prompt cache hits, %", ours.hit_rate, at_least=90, detail=detail)


async def _both():
    await _mixed_models()
    await _conversations()


def main():
    litellm.suppress_debug_info = True
    gc.freeze()
    asyncio.run(_both())
