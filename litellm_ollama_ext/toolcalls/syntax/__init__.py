"""Reading text as it arrives: a cursor, literals and escapes. Nothing here knows of tools."""
