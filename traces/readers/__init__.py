"""Trace files of every supported format, read into a `Log`."""
