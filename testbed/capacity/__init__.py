"""Capacity planning: miss-ratio curves, headroom under failures, and where to put caches."""
