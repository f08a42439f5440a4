"""Step 1: bytes to a sheet of named columns."""
