"""The way to a server: address and headers, TLS, and kept connections."""
