"""What runs produce, in memory and on disk."""
