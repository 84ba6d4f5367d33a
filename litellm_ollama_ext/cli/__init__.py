"""The `corvid-ollama` command."""
