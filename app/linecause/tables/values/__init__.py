"""Step 2: text to numbers and dates."""
