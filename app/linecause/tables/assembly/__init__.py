"""Step 4: a sheet and its layout to products."""
