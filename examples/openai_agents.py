"""The OpenAI Agents SDK on a local model, with a tool: first a whole answer, then a streamed one.

    pip install openai-agents
    python examples/openai_agents.py [MODEL]

The host comes from OLLAMA_API_BASE or OLLAMA_HOST.
"""

import argparse
import asyncio

from agents import Agent, Runner, function_tool, set_tracing_disabled
from agents.extensions.models.litellm_model import LitellmModel

import litellm_ollama_ext


@function_tool
def count_letter(word: str, letter: str) -> int:
    """Count how often a letter occurs in a word."""
    return word.lower().count(letter.lower())


async def main(model: str) -> None:
    litellm_ollama_ext.register()
    set_tracing_disabled(True)  # Or the SDK uploads each run to OpenAI.
    agent = Agent(
        name="Speller",
        instructions="Count letters with the tool, then answer in one sentence.",
        model=LitellmModel(f"corvid-ollama/{model}"),
        tools=[count_letter],
    )

    result = await Runner.run(agent, "How often does r occur in strawberry?")
    print(result.final_output)

    streamed = Runner.run_streamed(agent, "How often does s occur in Mississippi?")
    async for event in streamed.stream_events():
        if event.type == "raw_response_event" and event.data.type == "response.output_text.delta":
            print(event.data.delta, end="", flush=True)
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run an agent of the OpenAI Agents SDK.")
    parser.add_argument("model", nargs="?", default="qwen3:8b")
    asyncio.run(main(parser.parse_args().model))
