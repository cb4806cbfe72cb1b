"""The deterministic step: board, loops, limits and commands."""
