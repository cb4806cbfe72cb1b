"""What is particular to the computer and its operating system."""
