"""What is sent: the tool mode, thinking, the rendered messages, the window."""
