"""What `OllamaProvider` offers besides requests: slots to hold, and models to manage."""
