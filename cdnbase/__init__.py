"""Errors, units, options, files and parallel work. Nothing here knows about CDNs."""
