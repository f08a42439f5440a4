"""The simulation study of Jeong and Fang, beside their published accuracy.

    python -m benchmarks.paper_study [--only recorded hidden] [--runs 100] [--peer-runs 100]

The paper's text allows three readings; `scenarios.paper_design` describes them. The comparisons
see the first `--peer-runs` of the same lines.
"""

from functools import partial
from itertools import product
from typing import get_args

import numpy as np

from benchmarks.figures import header, ratio, row
from benchmarks.replications import each_run, options_of
from benchmarks.scenarios import Maker, Reading, paper_design
from linecause.engine import Settings, diagnose
from linecause.engine.schema.settings import Criterion, Method

SIZES = (100, 200, 500)
DESIGNS = {"independent": False, "row-correlated": True}
COMPARISONS: dict[str, Method] = {
    "Row–column": "row_column",
    "Column–row": "column_row",
    "Structured lasso": "structured_lasso",
}
# Ours is the whole default analysis, as users run it. A comparison is one tuned fit, as in the
# paper, and is credited in each row with whichever criterion serves it better.
METHODS = {"Default": [Settings()]} | {
    name: [Settings(method=method, criterion=each, resamples=0) for each in get_args(Criterion)]
    for name, method in COMPARISONS.items()
}
# By design and NSR: for each method in the order above, the accuracy at each of the sizes.
PUBLISHED = {
    ("independent", 0): "96.7 99.3 100, 92.9 99.1 100, 93.3 98.3 100, 96.5 98.5 100",
    ("independent", 0.5): "95.8 99.1 100, 91.6 98.9 100, 92.7 97.9 99.9, 94.0 97.0 100",
    ("independent", 1): "94.8 98.8 99.8, 89.3 98.0 99.1, 90.7 97.1 98.2, 92.5 92.5 92.0",
    ("row-correlated", 0): "95.3 99.5 100, 86.7 92.5 93.6, 90.9 97.3 99.9, 94.0 98.0 100",
    ("row-correlated", 0.5): "94.7 99.0 100, 85.9 91.9 93.7, 90.4 97.1 99.9, 93.0 98.5 100",
    ("row-correlated", 1): "92.2 98.2 99.7, 83.0 90.9 93.5, 88.6 95.0 99.0, 89.0 98.0 99.9",
}
# NSR is σ over the mean of ‖X‖, and a 10 × 10 matrix of unit variances has a norm of about 10.
SIGMA_PER_NSR = 10
OTHER_READINGS: dict[Reading, tuple[float, ...]] = {"hidden": (0.5, 1, 5), "pass/fail": (0,)}


def _accuracy(make: Maker, settings: Settings, seed: list[int]) -> float:
    line = make(np.random.default_rng(seed))
    return line.accuracy(diagnose(line.products, settings))


def main() -> None:
    options = options_of(__doc__, ["recorded", *OTHER_READINGS], runs=100, peer_runs=100)

    def accuracies(reading: Reading, design: str, noise: float, n: int) -> list[str]:
        make = partial(paper_design, n=n, reading=reading, noise=noise, correlated=DESIGNS[design])
        seed = (options.seed, reading, design, noise, n)
        scores = (
            [each_run(partial(_accuracy, make, settings), count, *seed) for settings in tunings]
            for name, tunings in METHODS.items()
            for count in [options.runs if name == "Default" else options.peer_runs]
        )
        return [ratio(max(tunings, key=sum)) for tunings in scores]

    if "recorded" in options.only:
        header("X", "NSR", "n", *(f"{name} [published]" for name in METHODS))
        for (design, nsr), published in PUBLISHED.items():
            by_size = zip(*(method.split() for method in published.split(",")), strict=True)
            for n, theirs in zip(SIZES, by_size, strict=True):
                ours = accuracies("recorded", design, SIGMA_PER_NSR * nsr, n)
                row(design, nsr, n, *(f"{a} [{b}]" for a, b in zip(ours, theirs, strict=True)))

    if others := [reading for reading in OTHER_READINGS if reading in options.only]:
        header("Reading", "σ", "n", *METHODS)
    for reading in others:
        for noise, n in product(OTHER_READINGS[reading], SIZES):
            row(reading, noise, n, *accuracies(reading, "independent", noise, n))


if __name__ == "__main__":
    main()
