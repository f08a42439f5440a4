"""Fits: one whole analysis of one version of a dataset."""
