"""cdnbed: the public Python API."""
