"""All that touches LiteLLM."""

PROVIDER = "corvid-ollama"
REPORT_KEY = "corvid_ollama"
