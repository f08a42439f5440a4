"""The indicators of which the kind `pair` makes its corners."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.binning import HIGH_QUARTILE, LOW_QUARTILE
from linecause.engine.terms.candidates import FEWEST, Candidates
from linecause.engine.terms.kinds.difference import differences
from linecause.engine.terms.kinds.limit import CUTS


@dataclass(frozen=True)
class Indicators:
    """The outer quartiles of every reading and difference, and then the levels of categories."""

    factors: list[Factor]
    bits: np.ndarray
    """(marks, ⌈n/8⌉), packed."""
    n: int
    first_level: int
    of_column: dict[str, list[int]]

    @classmethod
    def of(cls, candidates: Candidates) -> "Indicators":
        records, factors, bits = candidates.records, [], []
        for binned in (candidates.readings, candidates.cached(differences)):
            for shape, edge in zip(CUTS, (HIGH_QUARTILE, LOW_QUARTILE), strict=True):
                factors += [binned.shaped(number, shape, edge) for number in range(len(binned))]
                for part in chunks(len(binned), records.n):
                    bits += list(np.packbits(binned.quartile_marks(part, shape == "above"), axis=1))
        first_level = len(factors)
        for name, category in records.categories.items():
            for code in np.flatnonzero(category.counts >= max(2 * FEWEST, 0.02 * records.n)):
                if category.levels[code] and len(category.levels) > 1:
                    levels = (category.levels[code],)
                    factors.append(Factor(columns=(name,), shape="levels", levels=levels))
                    bits.append(np.packbits(category.codes == code))
        of_column: dict[str, list[int]] = {}
        for number, factor in enumerate(factors):
            for name in factor.columns:
                of_column.setdefault(name, []).append(number)
        packed = np.array(bits, np.uint8).reshape(len(bits), (records.n + 7) // 8)
        return cls(factors, packed, records.n, first_level, of_column)

    def rows(self, which: Ints | slice) -> np.ndarray:
        return np.unpackbits(self.bits[which], axis=1, count=self.n).astype(np.float32)

    def times(self, columns: Floats) -> Floats:
        single, sums = columns.astype(np.float32), np.zeros((len(self.bits), columns.shape[1]))
        for part in chunks(len(self.bits), 8 * self.n):
            sums[part] = self.rows(part) @ single
        return sums
