"""Instruments that take a line of text, and answer with one."""
