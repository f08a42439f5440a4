"""Step 3: what each column is, and which product each row belongs to."""
