"""Decides what is stored where and who serves whom, and drives a live network."""
