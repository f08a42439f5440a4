"""Sparse terms: the model of a cause that does not fill the rows and columns of a block.

    η = zᵀα + ⟨UV, X⟩ + Σ βₖ termₖ

Each kind is one file in `kinds`, which owns its values, candidates, wording, limit and chart data.
Importing this package registers them.
"""

from linecause.engine.terms import kinds

__all__ = ["kinds"]
