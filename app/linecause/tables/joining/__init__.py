"""Several tables, or one log, to one table of products."""
