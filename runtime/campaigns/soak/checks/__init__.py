"""What a soak test holds a run to. None of it shares logic with the scan."""
