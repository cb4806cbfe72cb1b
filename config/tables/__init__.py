"""Tables as people save them: logs and setpoint profiles."""
