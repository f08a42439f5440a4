"""Generalised linear models: the families, Fisher scoring, and χ² critical values."""
