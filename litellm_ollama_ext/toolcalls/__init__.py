"""Tool calls written as text: find them, repair them, check them. No I/O."""
