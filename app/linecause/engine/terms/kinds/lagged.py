"""A slope on a reading taken some rows earlier, as when the lab value follows the process.

Screened by the cross-correlation of the reading with the residuals, at all lags by one FFT.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.terms.candidates import PROPOSALS, Candidates, Screen, leaders
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term
from linecause.engine.terms.kinds.slope import Slope

_NEARBY = 3


class Lagged(Slope):
    name = "lagged"
    weight = 10
    tested_by_permutation = is_marginal = False

    def propose(self, screen: Screen) -> Iterator[Term]:
        """One transform gives a reading's score at every lag, and the far lags give its spread."""
        timeline = screen.candidates.records.timeline
        numbers, length, waves = screen.candidates.cached(_spectra)
        if not numbers or not timeline.longest:
            return
        scores = np.zeros(length, np.float32)
        scores[timeline.ticks] = screen.scores / (np.abs(screen.scores).max() + 1e-300)
        wave, ratios = fft.rfft(scores), np.zeros((len(numbers), timeline.longest))
        for part in chunks(len(numbers), length):
            sums = fft.irfft(wave * waves[part].conj(), length)
            spread = np.mean(sums**2, axis=1, keepdims=True) + 1e-30
            ratios[part] = sums[:, 1 : timeline.longest + 1] ** 2 / spread
        for row, before in leaders(ratios, 2 * PROPOSALS):
            factor = replace(screen.candidates.readings.factors[numbers[row]], lags=(before + 1,))
            # Neighbouring lags are much alike, so they count as fewer.
            yield Term(self.name, (factor,), ratios.size / 2)

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        (factor,) = term.factors
        (lag,) = factor.lags
        for other in range(max(lag - _NEARBY, 1), min(lag + _NEARBY, records.timeline.longest) + 1):
            yield replace(term, factors=(replace(factor, lags=(other,)),))

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        """A reading has one lag. A second would only spread the first over its neighbours."""
        return not any(o.kind == self.name and o.columns == term.columns for o in model.terms)

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        return iter(())

    def is_straight_line(self, term: Term) -> bool:
        return False


def _spectra(candidates: Candidates) -> tuple[list[int], int, np.ndarray]:
    """The searched readings' numbers among the binned readings, and their padded transforms."""
    timeline, cells = candidates.records.timeline, candidates.records.cells
    names = [factor.columns[0] for factor in candidates.readings.factors]
    numbers = [number for number, name in enumerate(names) if name in timeline.series]
    size = max(map(len, timeline.series.values()), default=1)
    length = fft.next_fast_len(size + timeline.longest, real=True)
    waves = np.zeros((len(numbers), length // 2 + 1), np.complex64)
    for row, cell in enumerate(candidates.live[numbers]):
        tamed = cells.tame(timeline.series[names[numbers[row]]], cell)
        waves[row] = fft.rfft(
            np.nan_to_num((tamed - cells.centre[cell]) / cells.scale[cell]), length
        )
    return numbers, length, waves
