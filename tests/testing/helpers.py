import json
import time

from litellm_ollama_ext.testing import Model

TOOLS_MODEL = Model("tools", capabilities=("completion", "tools", "thinking"))
WEATHER = {
    "type": "function",
    "function": {"name": "get_weather", "parameters": {"type": "object"}},
}


def body(text="Hi", model="plain", **fields):
    return {"model": model, "messages": [{"role": "user", "content": text}], **fields}


def chat(client, ollama, text="Hi", model="plain", **fields):
    return client.post(f"{ollama.url}/api/chat", json=body(text, model, **fields))


def open_chat(client, ollama, text="Hi", model="plain", **fields):
    return client.stream("POST", f"{ollama.url}/api/chat", json=body(text, model, **fields))


def lines(response):
    return [json.loads(line) for line in response.content.splitlines()]


def content(response):
    return "".join(line["message"]["content"] for line in lines(response))


def loaded(client, ollama):
    return [model["name"] for model in client.get(f"{ollama.url}/api/ps").json()["models"]]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.002)
