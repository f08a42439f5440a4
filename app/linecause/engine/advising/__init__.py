"""What to do about a diagnosis, and whether it worked."""
