"""The simulator: the same run, computed."""
