"""Reads rig files and tables."""
