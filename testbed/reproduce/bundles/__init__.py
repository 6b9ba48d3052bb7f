"""`cdnbed reproduce bundles`."""
