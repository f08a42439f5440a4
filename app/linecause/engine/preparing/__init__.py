"""Products checked, ordered and standardised once, as the `Study` that every later step reads."""
