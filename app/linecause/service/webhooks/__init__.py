"""Signed messages to other systems when a fit ends or a monitor's causes change."""
