"""Production caches that can take the place of our own, one file each."""
