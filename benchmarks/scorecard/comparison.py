"""Whether two runs of the same lines differ by more than chance."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.scorecard.rows import Measure
from linecause.engine.schema.products import Floats

LEVEL = 0.05
TIME_RATIO = 1.25
"""Timings that are closer than this are taken as equal."""
SHARE_GAP = 0.01


@dataclass(frozen=True)
class Difference:
    mark: str = ""
    risk: float = 0.0
    """The chance of a mark if neither run is the better."""


def mcnemar(gained: int, lost: int) -> float:
    """The exact two-sided p-value, from the discordant pairs."""
    return min(1.0, 2 * float(stats.binom.cdf(min(gained, lost), gained + lost, 0.5)))


def paired_t(differences: Floats) -> float:
    """The two-sided p-value."""
    t = differences.mean() / stats.sem(differences)
    return 2 * float(stats.t.sf(abs(t), len(differences) - 1))


def _word(measure: Measure, change: float) -> str:
    if measure.better is None:
        return "higher" if change > 0 else "lower"
    return "better" if (change > 0) == (measure.better == "higher") else "**worse**"


def between_draws(measure: Measure, saved: Floats, now: Floats) -> Difference:
    """McNemar's exact test for yes and no, and the paired t-test for means."""
    differences = now - saved
    up, down = int(np.sum(differences > 0)), int(np.sum(differences < 0))
    if up + down == 0:
        return Difference()
    # Equal differences have no variance for a t-test; McNemar's is then the sign test.
    if measure.unit == "yes/no" or np.ptp(differences) < 1e-12:
        attainable = 2 * stats.binom.cdf(np.arange(up + down), up + down, 0.5)
        p, risk = mcnemar(up, down), float(attainable[attainable < LEVEL].max(initial=0))
    else:
        p, risk = paired_t(differences), LEVEL
    mark = f"{_word(measure, differences.mean())}, p = {p:.1g}" if p < LEVEL else ""
    return Difference(mark, risk)


def between_files(measure: Measure, saved: Floats, now: Floats) -> Difference:
    """A given file has no sampling error, so any change is marked, and a clear one of time."""
    if measure.unit == "yes/no":
        counts = {1: np.sum(now > saved), -1: np.sum(now < saved)}
        return Difference(", ".join(f"{n} {_word(measure, way)}" for way, n in counts.items() if n))
    if measure.unit == "seconds":
        ratio = float(stats.gmean(now / saved))
        clear = max(ratio, 1 / ratio) > TIME_RATIO
        return Difference(f"{_word(measure, ratio - 1)}, × {ratio:.2f}" if clear else "")
    change = float(np.mean(now - saved))
    return Difference(_word(measure, change) if abs(change) >= SHARE_GAP else "")
