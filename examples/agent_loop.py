"""An agent loop: ask, run the calls, send their results, until no call is left.

    python examples/agent_loop.py [MODEL]

The host comes from OLLAMA_API_BASE or OLLAMA_HOST.
"""

import argparse
import json

import litellm

import litellm_ollama_ext

MOST_TURNS = 8
QUESTION = "Which is warmer right now, Paris or Oslo?"
CELSIUS = {"paris": 18, "oslo": 7}


def get_temperature(city: str) -> str:
    if city.lower() not in CELSIUS:
        raise ValueError(f"no reading for {city}; there is one for {', '.join(CELSIUS)}")
    return f"{CELSIUS[city.lower()]} degrees Celsius"


FUNCTIONS = {"get_temperature": get_temperature}
TOOLS = [
    {
        "type": "function",
        "function": {
            "name": "get_temperature",
            "description": "The current temperature in a city.",
            "parameters": {
                "type": "object",
                "properties": {"city": {"type": "string"}},
                "required": ["city"],
            },
        },
    }
]


def run_tool(name: str, arguments: str) -> str:
    """A failure becomes the result, so that the model can correct itself."""
    if name not in FUNCTIONS:
        return f"Error: there is no tool named {name}"
    try:
        return FUNCTIONS[name](**json.loads(arguments))
    except Exception as error:
        return f"Error: {error}"


def answer(model: str, question: str) -> str:
    messages = [{"role": "user", "content": question}]
    for _ in range(MOST_TURNS):
        response = litellm.completion(f"corvid-ollama/{model}", messages, tools=TOOLS)
        message = response.choices[0].message
        if not message.tool_calls:
            return message.content
        messages.append(message.model_dump())
        for call in message.tool_calls:
            result = run_tool(call.function.name, call.function.arguments)
            print(f"{call.function.name}({call.function.arguments}) -> {result}")
            messages.append({"role": "tool", "tool_call_id": call.id, "content": result})
    raise SystemExit(f"{model} was still calling tools after {MOST_TURNS} turns.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Answer a question with the help of a tool.")
    parser.add_argument("model", nargs="?", default="qwen3:8b")
    model = parser.parse_args().model
    provider = litellm_ollama_ext.register()
    # One slot for the whole loop, so that no turn waits in the queue again.
    with provider.slot(model):
        print(answer(model, QUESTION))
