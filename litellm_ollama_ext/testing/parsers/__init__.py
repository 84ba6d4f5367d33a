"""Ollama's output parsers."""
