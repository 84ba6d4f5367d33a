"""Ollama's side of things: names, wire formats, errors, the HTTP client and what hosts tell."""
