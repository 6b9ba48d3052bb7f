"""Adaptive video: titles cut into segments, and their players. See docs/guides/video.md."""
