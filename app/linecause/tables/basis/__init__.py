"""What every step speaks of: the layout's keys, limits, refusals, and what reading gives back."""
