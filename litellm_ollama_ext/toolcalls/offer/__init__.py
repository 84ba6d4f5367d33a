"""The tools of a request: their names, how the model is shown them, and `tool_choice`."""
