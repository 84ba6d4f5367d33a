"""The caller's words, checked: parameters, messages, media, options, thinking."""
