"""Who asks for what, when: the columnar trace, its readers and its generators."""
