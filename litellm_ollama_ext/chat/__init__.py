"""From a caller's request to Ollama's, and from Ollama's lines to reply events. No I/O."""
