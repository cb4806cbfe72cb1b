"""The operator page. Its process knows a run only through the channel and the run file."""
