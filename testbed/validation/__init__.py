"""Checks of one engine's results against the other's, and against other people's."""
