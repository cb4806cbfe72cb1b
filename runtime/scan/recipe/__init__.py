"""What moves setpoints and outputs by a plan."""
