"""Eviction policies. Every module here is searched for registered policies."""
