"""From a scenario file to a job that an engine can run."""
