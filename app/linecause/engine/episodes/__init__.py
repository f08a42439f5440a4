"""Stretches of production with bad quality, and the columns that differed in them."""
