"""Scores of products on their way: are they calibrated, and as good as a fit of their stages?

    python -m benchmarks.partial_scores [--runs 2]

Each simulated line has 5 stages of 4 readings, each correlated 0.8 with itself a stage earlier,
and a tool at stage 4 that mostly follows the tool at stage 2. Fits see 3,000 products, and scores
are judged on 40,000 new ones.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit, xlogy

from linecause.engine import Column, Products, Quality, Settings, diagnose, score
from linecause.engine.schema.products import Floats

STAGES = ("S1", "S2", "S3", "S4", "S5")
VARIABLES = ("gap", "force", "speed", "heat")
CAUSES = ("slopes", "a limit", "a tool")
CARRY_OVER = 0.8
SETTINGS = Settings(resamples=10)


def line(cause: str, pass_fail: bool, n: int, seed: int) -> tuple[Products, Floats]:
    """The products, and the true mean quality of each."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((n, len(VARIABLES), len(STAGES)))
    for k in range(1, len(STAGES)):
        x[:, :, k] = CARRY_OVER * x[:, :, k - 1] + np.sqrt(1 - CARRY_OVER**2) * x[:, :, k]
    first, other = random.choice(["A", "B", "C", "D"], (2, n))
    second = np.where(random.random(n) < 0.7, first, other)
    push = {
        "slopes": 0.5 * x[:, 1, 1] + 0.9 * x[:, 0, 3] - 0.7 * x[:, 2, 4],
        "a limit": 3.0 * (x[:, 0, 3] > 1),
        "a tool": 2.0 * (second == "C") + 0.6 * x[:, 0, 4],
    }[cause]
    mean = expit(push - 2.8) if pass_fail else 20 + push
    y = (random.random(n) < mean).astype(float) if pass_fail else mean + random.standard_normal(n)
    tools = Column("S2.tool", first, "tool", "S2"), Column("S4.tool", second, "tool", "S4")
    return Products(x, Quality(y, higher_is="worse"), VARIABLES, STAGES, columns=tools), mean


def up_to(products: Products, count: int) -> Products:
    stages = STAGES[:count]
    columns = tuple(column for column in products.columns if column.stage in stages)
    return replace(products, x=products.x[:, :, :count], stages=stages, columns=columns)


def explained(truth: Floats, predicted: Floats, pass_fail: bool) -> float:
    """The expected share of deviance, in points."""

    def deviance(mean: Floats | float) -> float:
        if pass_fail:
            return -float(np.mean(xlogy(truth, mean) + xlogy(1 - truth, 1 - mean)))
        return 1 + float(np.mean((truth - mean) ** 2))

    return 100 * (1 - deviance(predicted) / deviance(float(truth.mean())))


def calibration_error(truth: Floats, predicted: Floats) -> float:
    """The mean gap between predicted and true quality, over tenths of products by prediction."""
    tenths = np.array_split(np.argsort(predicted, kind="stable"), 10)
    return float(np.mean([abs(np.mean(predicted[rows] - truth[rows])) for rows in tenths]))


def measure(cause: str, pass_fail: bool, seed: int) -> Iterator[tuple[float, float, float]]:
    """After each stage: the explained share, that of a fit of those stages, and calibration."""
    old = line(cause, pass_fail, 3000, seed)[0]
    new, truth = line(cause, pass_fail, 40_000, seed + 1)
    new = replace(new, quality=Quality(np.full(len(truth), np.nan)))
    whole = diagnose(old, SETTINGS)
    for count in range(1, len(STAGES) + 1):
        own = whole if count == len(STAGES) else diagnose(up_to(old, count), SETTINGS)
        ours, theirs = (score(each, up_to(new, count)).quality for each in (whole, own))
        shares = explained(truth, ours, pass_fail), explained(truth, theirs, pass_fail)
        yield *shares, calibration_error(truth, ours) * (100 if pass_fail else 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    runs = parser.parse_args().runs
    print(
        "| Quality | Cause | Explained after stages 1 to 5, % | A fit of those stages | "
        "Worst loss | Calibration error after stages 1 to 5 |\n|---|---|---|---|---|---|"
    )
    for pass_fail in (True, False):
        for cause in CAUSES:
            found = np.array([list(measure(cause, pass_fail, 2 * run)) for run in range(runs)])
            ours, theirs, errors = found.mean(axis=0).T
            cells = (
                "pass/fail" if pass_fail else "measured",
                cause,
                *(", ".join(f"{share:.1f}" for share in shares) for shares in (ours, theirs)),
                f"{(found[..., 1] - found[..., 0]).max():.1f}",
                ", ".join(f"{error:.{1 if pass_fail else 2}f}" for error in errors),
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
