"""What a soak test does to a run, drawn from a seed."""
