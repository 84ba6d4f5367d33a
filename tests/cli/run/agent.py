"""The command that the tests run: it evaluates each line typed at it, and prints the result."""

import json
import os
import signal
import sys

import anthropic
import openai

NAMES = {"os": os, "sys": sys, "gpt": openai.OpenAI(), "claude": anthropic.Anthropic()}

signal.signal(signal.SIGINT, lambda *_: os.write(1, b'"interrupted"\n'))
print('"ready"', flush=True)
for line in sys.stdin:
    try:
        result = eval(line, NAMES)
    except Exception as error:
        result = repr(error)
    print(json.dumps(result, default=lambda reply: reply.model_dump(warnings=False)), flush=True)
sys.exit(7)
