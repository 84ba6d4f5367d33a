"""Where LiteLLM has no hook. Every function that we wrap is in `wrapped_functions`."""
