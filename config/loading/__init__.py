"""From a rig's files to one document of keys and values."""
