"""Runs a scan on a clock and a link, and records it."""
