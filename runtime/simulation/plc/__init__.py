"""The virtual PLC."""
