"""The control laws, one a file, each with its settings."""
