"""The `linecause` command."""
