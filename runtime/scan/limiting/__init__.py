"""From demands to outputs: every limit on an actuator, in one place."""
