"""What is sent: a family's profile, the tool mode, the rendered messages, the window."""
