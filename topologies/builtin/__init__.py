"""Built-in topologies. Every module here is searched for registered builders."""
