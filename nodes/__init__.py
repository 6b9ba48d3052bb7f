"""Caches, origins and clients: the store and its policies, the HTTP server and client."""
