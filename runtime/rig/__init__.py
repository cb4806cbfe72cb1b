"""A loaded rig: its plan, its checks, and the user's own parts."""
