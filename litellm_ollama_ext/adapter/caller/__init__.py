"""What LiteLLM does not tell a handler: how a call began, whose keys it has, who retries it."""
