"""What `mpc` is made of: a grid in time, the model along it, and the search for a plan."""
