"""`sim`, `hil` and `run`: the ladder from a model to the plant."""
