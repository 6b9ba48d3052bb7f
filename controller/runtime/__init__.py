"""Drives real node and client processes."""
