"""One parser for each shape that a call's body can have. Nothing is evaluated."""
