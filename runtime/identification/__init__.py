"""From a recorded test to a model and a rig."""
