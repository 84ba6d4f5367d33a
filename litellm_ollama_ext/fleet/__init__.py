"""Where and when a request runs: hosts, their health, routes to them, and slots on them."""
