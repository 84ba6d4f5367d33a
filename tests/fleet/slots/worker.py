"""A worker process. It obeys one command a line, and answers each with a line."""

import os
import sys
import time
from pathlib import Path

from litellm_ollama_ext import OllamaProvider

provider = OllamaProvider()


def churn(folder, rounds):
    """Returns the most holders that it saw at once."""
    mark, most = Path(folder, str(os.getpid())), 0
    for _ in range(int(rounds)):
        with provider.slot("plain"):
            mark.touch()
            time.sleep(0.002)
            most = max(most, len(os.listdir(folder)))
            mark.unlink()
    return most


COMMANDS = {"acquire": lambda: provider.acquire_slot("plain"), "churn": churn}

for line in sys.stdin:
    command, *arguments = line.rstrip("\n").split("\t")
    print(COMMANDS[command](*arguments), flush=True)
