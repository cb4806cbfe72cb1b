"""The one language of computed sensors, permissives, moving limits and the ends of steps."""
