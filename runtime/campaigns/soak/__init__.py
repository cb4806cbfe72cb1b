"""Long runs under drawn faults, with a checker."""
