"""A program for test_transport.py, which prints what each provider did under gevent."""

import gc

from gevent import monkey

gc.disable()  # Importing LiteLLM takes a quarter less without it.
monkey.patch_all()

import asyncio  # noqa: E402
import json  # noqa: E402

import gevent  # noqa: E402
import litellm  # noqa: E402

import litellm_ollama_ext  # noqa: E402

HI = [{"role": "user", "content": "Hi"}]


def in_own_loop(work):
    """LiteLLM logs a stream with `asyncio.run` in a greenlet, which has to end first."""
    for _ in range(1000):
        if not asyncio._get_running_loop():
            break
        gevent.sleep(0.01)
    return asyncio.run(work)


def results_of(model):
    steps = []

    def whole():
        steps.append("begins")
        reply = litellm.completion(model, HI)
        steps.append("ends")
        return reply.choices[0].message.content

    def streamed():
        chunks = litellm.completion(model, HI, stream=True)
        return "".join(chunk.choices[0].delta.content or "" for chunk in chunks)

    def by_eight_greenlets(work):
        return [each.get() for each in [gevent.spawn(work) for _ in range(8)]]

    return {
        "alone": whole(),
        "whole": steps.clear() or by_eight_greenlets(whole),
        "overlapped": steps[:8] == ["begins"] * 8,
        "streamed": by_eight_greenlets(streamed),
        "async": in_own_loop(litellm.acompletion(model, HI)).choices[0].message.content,
    }


gc.freeze()
gc.enable()
litellm_ollama_ext.register()
print(json.dumps({name: results_of(f"{name}/plain") for name in ("corvid-ollama", "ollama_chat")}))
