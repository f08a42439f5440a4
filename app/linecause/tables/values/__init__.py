"""Step 2: text to numbers, dates and durations."""
