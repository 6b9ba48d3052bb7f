"""Reproduces Fan et al. on cloud-based content delivery."""
