"""A slope on a reading taken some rows earlier, as when the lab value follows the process."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.terms.candidates import PROPOSALS, Field, Scan, leaders
from linecause.engine.terms.fitted import Standing
from linecause.engine.terms.kind import Term
from linecause.engine.terms.slope import Slope

_NEARBY = 3


class Lagged(Slope):
    name = "lagged"
    reported = Slope.name
    share = 0.1

    def propose(self, scan: Scan) -> Iterator[Term]:
        """One transform gives a reading's score at every lag, and the far lags give its spread."""
        timeline = scan.field.records.timeline
        numbers, length, waves = scan.field.kept(_spectra)
        if not numbers or not timeline.longest:
            return
        scores = np.zeros(length, np.float32)
        scores[timeline.ticks] = scan.scores / (np.abs(scan.scores).max() + 1e-300)
        wave, gains = fft.rfft(scores), np.zeros((len(numbers), timeline.longest))
        for part in chunks(len(numbers), length):
            sums = fft.irfft(wave * waves[part].conj(), length)
            spread = np.mean(sums**2, axis=1, keepdims=True) + 1e-30
            gains[part] = sums[:, 1 : timeline.longest + 1] ** 2 / spread
        for row, before in leaders(gains, 2 * PROPOSALS):
            factor = replace(scan.field.readings.factors[numbers[row]], lags=(before + 1,))
            # Neighbouring lags are much alike, so they count as fewer.
            yield Term(self.name, (factor,), gains.size / 2)

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        (factor,) = term.factors
        (lag,) = factor.lags
        for other in range(max(lag - _NEARBY, 1), min(lag + _NEARBY, records.timeline.longest) + 1):
            yield replace(term, factors=(replace(factor, lags=(other,)),))

    def holds(self, term: Term, standing: Standing) -> bool:
        """A reading has one lag. A second would only spread the first over its neighbours."""
        return not any(o.kind == self.name and o.columns == term.columns for o in standing.terms)


def _spectra(field: Field) -> tuple[list[int], int, np.ndarray]:
    """The searched readings' numbers in the bank, and their padded transforms."""
    timeline, cells = field.records.timeline, field.records.cells
    names = [factor.columns[0] for factor in field.readings.factors]
    numbers = [number for number, name in enumerate(names) if name in timeline.series]
    size = max(map(len, timeline.series.values()), default=1)
    length = fft.next_fast_len(size + timeline.longest, real=True)
    waves = np.zeros((len(numbers), length // 2 + 1), np.complex64)
    for row, cell in enumerate(field.live[numbers]):
        tamed = np.clip(timeline.series[names[numbers[row]]], cells.low[cell], cells.high[cell])
        waves[row] = fft.rfft(
            np.nan_to_num((tamed - cells.centre[cell]) / cells.scale[cell]), length
        )
    return numbers, length, waves
