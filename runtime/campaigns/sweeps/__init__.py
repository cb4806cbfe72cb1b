"""Runs of one rig across its tolerances."""
