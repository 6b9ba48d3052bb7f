"""A network that stays up for outside clients."""
