"""Many runs of one rig: sweeps and soak tests, on every core or on a cluster."""
