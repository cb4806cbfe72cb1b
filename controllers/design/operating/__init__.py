"""Where a plant will operate, at every tolerance and setpoint, and its loops closed there."""
