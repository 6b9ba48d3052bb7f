"""Pushing and caching together, each only where it pays."""
