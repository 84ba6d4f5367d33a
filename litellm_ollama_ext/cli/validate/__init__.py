"""`validate`: checking a model with real requests, and keeping the result."""
