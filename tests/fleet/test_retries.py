import time

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from ..support import WAYS, ask, ask_by, report, text, wait_until
from .helpers import in_thread, paths, total

PASSING = {
    "reset": Fault.reset(),
    "502": Fault.status(502, "bad gateway"),
    "503": Fault.busy(),
    "429": Fault.status(429, "slow down"),
    "out of memory": Fault.out_of_memory(),
    "dead runner": Fault.runner_died(),
}


def arrival_times(server, *steps):
    times, steps = [], iter(steps)

    def respond(body):
        times.append(time.monotonic())
        return next(steps)

    server.respond = respond
    return times


@pytest.mark.parametrize("fault", PASSING.values(), ids=PASSING)
def test_a_passing_fault_is_retried_three_times(ollama, fault):
    ollama.script(*[fault] * 3, "At last", *[fault] * 5)
    response = ask()
    assert (text(response), report(response)["attempts"]) == ("At last", 4)
    with pytest.raises((litellm.ServiceUnavailableError, litellm.RateLimitError)):
        ask()
    assert len(ollama.chats) == 8


def test_the_number_of_retries_is_a_setting(server, use):
    use(api_base=server.url, retries=0)
    server.script(Fault.busy())
    with pytest.raises(litellm.ServiceUnavailableError):
        ask()


def test_embeddings_are_retried(ollama):
    ollama.script(Fault.busy())
    assert litellm.embedding("corvid-ollama/embedder", ["a"]).data
    assert paths(ollama).count("/api/embed") == 2


def test_the_pause_doubles(server, use):
    use(api_base=server.url, retry_base=0.03)
    times = arrival_times(server, *[Fault.busy()] * 3, "Yes")
    ask()
    assert all(times[n + 1] - times[n] >= 0.03 * 2**n for n in range(3))


def test_retry_after_is_honoured(ollama):
    times = arrival_times(ollama, Fault.status(429, "slow down", {"Retry-After": "0.2"}), "Yes")
    ask()
    assert times[1] - times[0] >= 0.2


@pytest.mark.parametrize(("pause", "timeout"), [("3600", None), ("30", 20)])
def test_a_pause_that_is_too_long_is_left_to_the_caller(ollama, pause, timeout):
    ollama.script(Fault.status(429, "slow down", {"Retry-After": pause}))
    with pytest.raises(litellm.RateLimitError) as caught:
        ask(timeout=timeout)
    assert caught.value.response.headers["retry-after"] == pause


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fault", [Fault.reset(), Fault.runner_died()], ids=["reset", "died"])
def test_a_retry_happens_only_while_nothing_has_reached_the_caller(ollama, way, fault):
    ollama.script(Reply("Half a reply", token_delay=0.01, then=fault), "A whole reply")
    if "stream" in way:
        with pytest.raises(litellm.ServiceUnavailableError):
            ask_by(way)
        assert len(ollama.chats) == 1
    else:
        assert text(ask_by(way)) == "A whole reply"


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (Fault.status(400, "invalid options"), litellm.BadRequestError),
        (Fault.status(500, 'option "stop" must be of type array'), litellm.BadRequestError),
        (Fault.status(401, "unauthorized"), litellm.AuthenticationError),
        (Fault.status(404, "model 'plain' not found"), litellm.NotFoundError),
        (Fault.status(429, "you have reached your weekly usage limit"), litellm.RateLimitError),
    ],
)
def test_what_cannot_pass_fails_at_once(ollama, fault, error):
    ollama.script(fault)
    with pytest.raises(error):
        ask()
    assert len(ollama.chats) == 1


@pytest.mark.parametrize(
    ("model", "hint"),
    [("qwen3", "Did you mean qwen3:8b?"), ("lama", "Did you mean llama:latest?"), ("zzz", None)],
)
def test_a_missing_model_names_the_pull_command_and_near_matches(ollama, model, hint):
    with pytest.raises(litellm.NotFoundError, match=f"`ollama pull {model}`") as caught:
        ask(model)
    assert hint in str(caught.value) if hint else "Did you mean" not in str(caught.value)


def test_a_host_that_never_answered_fails_at_once(use, nowhere):
    provider = use(api_base=nowhere)
    with pytest.raises(litellm.APIConnectionError, match="ollama serve"):
        ask()
    assert total(provider, "requests") == 1


def test_a_host_that_is_restarting_is_waited_for(server, use):
    provider = use(api_base=server.url, retries=10, retry_base=0.02)
    ask()
    server.stop()
    call = in_thread(ask)
    wait_until(lambda: total(provider, "failures") >= 2)
    server.start()
    assert text(call.result())
