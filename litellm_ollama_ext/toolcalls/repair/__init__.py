"""From a call as it was written to one that can be run: its keys, types and values."""
