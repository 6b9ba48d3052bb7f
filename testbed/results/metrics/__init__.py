"""Further figures for every run. Every module here is searched for registered metrics."""
