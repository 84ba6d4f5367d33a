"""Reading and validating JSON Schema, for tools and for response formats."""
