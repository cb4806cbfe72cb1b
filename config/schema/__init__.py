"""The tables and keys of a rig file."""
