"""Refitting a growing dataset, and alerts when its causes change."""
