"""HTTP on loopback, and JSON as Go writes it."""
