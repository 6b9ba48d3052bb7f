"""`cdnbed reproduce telco`."""
