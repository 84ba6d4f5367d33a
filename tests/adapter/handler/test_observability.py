import logging
import traceback

import httpx
import litellm
import pytest
from litellm.integrations.custom_logger import CustomLogger

from litellm_ollama_ext.testing import Fault, Reply

from ...support import TOOLS, WAYS, ask, ask_by, fenced, text


@pytest.mark.parametrize("way", WAYS)
def test_logging_callbacks_see_the_request(ollama, monkeypatch, way):
    seen = []

    class Spy(CustomLogger):
        def log_pre_api_call(self, model, messages, kwargs):
            seen.append(dict(kwargs["additional_args"]))

        def log_post_api_call(self, kwargs, response_obj, start_time, end_time):
            seen.append((kwargs["corvid_ollama"]["host"], kwargs["additional_args"]))

    monkeypatch.setattr(litellm, "input_callback", [Spy()])
    ask_by(way)
    request, (host, request_afterwards) = seen
    assert request_afterwards == request
    assert request["complete_input_dict"] == ollama.chats[0]
    assert (request["api_base"], host) == (f"{ollama.url}/api/chat", ollama.url)


def test_event_hooks_sync_and_async(server, use):
    paths, statuses = [], []

    async def on_response(response):
        statuses.append(response.status_code)

    hooks = {"request": [lambda request: paths.append(request.url.path)], "response": [on_response]}
    use(api_base=server.url, event_hooks=hooks)
    ask()
    assert "/api/chat" in paths
    assert set(statuses) == {200}


def test_a_transport_replaces_the_network(nowhere, use):
    reply = {"message": {"content": "Mocked"}, "done": True}
    use(api_base=nowhere, transport=httpx.MockTransport(lambda _: httpx.Response(200, json=reply)))
    assert text(ask()) == "Mocked"


def test_a_proxy_variable_is_not_used_for_this_machine(ollama, nowhere, monkeypatch):
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", nowhere)
    assert text(ask())


def test_secrets_prompts_and_arguments_stay_out_of_logs_and_errors(start, use, nowhere, caplog):
    key, password, prompt, argument = (f"secret-{n}" for n in ("key", "pass", "prompt", "argument"))
    for name in ("litellm_ollama_ext", "httpx", "httpcore"):
        caplog.set_level(logging.DEBUG, name)
    first, second = start(), start()
    hosts = [url.replace("//", f"//me:{password}@") for url in (first.url, nowhere)]
    provider = use(
        hosts=[*hosts, second.url],
        host_keys={second.url: key},
        redis_url=nowhere.replace("http://", f"redis://:{password}@"),
        retries=1,
    )
    steps = [
        fenced("get_weather", {"days": argument}),
        Reply("", calls=[("send_fax", {"to": argument})]),
        Fault.raw([f'{{"message": "{argument}'.encode()]),
        Fault.error_line(f"error parsing tool call: raw='{argument}', err=bad"),
        Fault.reset(),
        Fault.busy(),
    ]

    def echo(server):
        return Fault.status(401, f"{server.requests[-1].headers['authorization']} is wrong")

    errors = []
    for step in [*steps, None]:
        for server in (first, second):
            server.respond = lambda body, step=step, server=server: step or echo(server)
        try:
            ask("llama", prompt, tools=TOOLS)
        except Exception as error:
            errors.append("".join(traceback.format_exception(error)))
    with pytest.raises(litellm.BadRequestError) as raised:
        ask(api_base=first.url, api_key=f"{key}\nmore")
    errors.append(str(raised.value))

    logs = [r.getMessage() for r in caplog.records if not r.name.startswith("LiteLLM")]
    shown = "\n".join([*logs, *errors, str(provider.status())])
    assert len(errors) == 6 and any("malformed" in line for line in logs)
    assert "secret-" not in shown
    assert "bWU6" not in shown  # The password as HTTP sends it.
