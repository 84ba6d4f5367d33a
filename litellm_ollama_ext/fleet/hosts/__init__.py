"""One Ollama as this process sees it: its health, its memory and our requests inside it."""
