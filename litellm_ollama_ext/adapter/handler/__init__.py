"""The `CustomLLM`: LiteLLM's arguments in; its responses and exceptions out."""
