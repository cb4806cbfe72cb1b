"""The true plant, and the virtual PLC in front of it."""
