"""Maps made by others: each reader gives a `Sketch`, and `complete` makes it a `Topology`."""
