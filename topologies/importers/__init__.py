"""Maps made by others: each reader gives a `RawMap`, and `complete` makes it a `Topology`."""
