"""Predicted quality of new products, and the cells that push each one off."""
