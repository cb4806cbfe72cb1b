"""Stored designs, and what they were made from."""
