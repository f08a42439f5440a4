"""What differs between two fits."""
