"""Loading models and generating their replies."""
