"""Built-in strategies. Every module here and below is searched for registered strategies."""
