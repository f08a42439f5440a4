"""Sparse terms: the cheapest account of a cause that does not fill rows and columns.

A kind of term is one class in a file of its own, listed in `kinds`. The search, the test, the
resamples and the scores work on terms and know no kind.
"""
