"""Users' files as text, tables and YAML."""
