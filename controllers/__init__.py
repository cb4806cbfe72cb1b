"""Control laws, one a file, with no I/O and no clock."""
