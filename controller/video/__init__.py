"""Runs players through a strategy's caches. See docs/guides/video.md."""
