"""Datasets: products kept in the database in immutable versions."""
