"""Synthetic workloads. Every module here is searched for registered generators."""
