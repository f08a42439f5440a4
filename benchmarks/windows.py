"""Does an operating window keep its promise?

Each run simulates one long line, fits its first products, and applies the window's limits to the
others, whose quality inside is taken as the truth.

    python -m benchmarks.windows --runs 100
"""

import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from numpy.random import Generator

from benchmarks import kinds
from benchmarks.replications import options_of
from benchmarks.scenarios import block, drifting, effect_of, line, respond
from linecause.engine import Products, Settings, diagnose
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.products import Flags

FITTED, FRESH = kinds.N, 60_000
TOTAL = FITTED + FRESH


def _of_kind(name: str, random: Generator) -> Products:
    with patch.object(kinds, "N", TOTAL):
        return kinds.KINDS[name](random, partial(kinds.simulated, n=TOTAL)).products


def _block(random: Generator) -> Products:
    x = kinds.simulated(random, n=TOTAL)
    return line(x, respond(random, kinds.BASE + effect_of(x, block(random)), "pass/fail")).products


def _drift(random: Generator) -> Products:
    x = kinds.simulated(random, n=TOTAL)
    eta = kinds.BASE + x[:, 2, 3] + 0.7 * drifting(random, (TOTAL,), 0.95)
    return line(x, respond(random, eta, "pass/fail")).products


def _lots(random: Generator) -> Products:
    x, lot = kinds.simulated(random, n=TOTAL), np.arange(TOTAL) // 25
    eta = x[:, 2, 3] + random.normal(size=TOTAL)[lot]
    made = line(x, respond(random, eta, "normal"), group=lot.astype(str)).products
    return replace(made, quality=replace(made.quality, higher_is="better"))


LINES: dict[str, Callable[[Generator], Products]] = {
    **{name: partial(_of_kind, name) for name in kinds.KINDS},
    "a block of nine cells": _block,
    "a slope, while quality drifts": _drift,
    "a measured quality, in lots": _lots,
}


def inside(limits: list[WindowLimit], products: Products) -> Flags:
    """As a client would apply the limits, with nothing of the engine."""
    kept = np.ones(len(products.x), bool)
    for limit in limits:
        columns = [products.column(name) for name in limit.columns]
        first, *rest = values = [column.values for column in columns if column]
        if limit.required:
            kept &= ~np.isnan(values).all(axis=0)
        elif limit.avoid:
            kept &= ~np.isin(first, limit.avoid)
        else:
            reading = np.asarray(first, float)
            if rest:
                other = np.asarray(rest[0], float)
                reading = reading * other if limit.combined == "product" else reading - other
            kept &= ~(reading < (-np.inf if limit.low is None else limit.low))
            kept &= ~(reading > (np.inf if limit.high is None else limit.high))
    return kept


def run(name: str, seed: list[int]) -> list[float] | None:
    """Whether the interval holds the truth; promised, true and overall quality; both shares."""
    products = LINES[name](np.random.default_rng(seed))
    window = diagnose(products.take(np.arange(FITTED)), Settings()).operating_window
    if window is None:
        return None
    kept, quality = inside(window.limits, products)[FITTED:], products.quality.values[FITTED:]
    true = float(quality[kept].mean())
    covered = window.interval_inside.low <= true <= window.interval_inside.high
    return [covered, window.quality_inside, true, quality.mean(), window.share_inside, kept.mean()]


def main() -> None:
    options = options_of(__doc__, list(LINES), runs=100)
    print("| Line | Windows | Covered | Promised | True | Overall | Share promised | True share |")
    print("|---" * 8 + "|")
    everything = []
    with ProcessPoolExecutor() as pool:
        for name in options.only:
            seeds = ([options.seed, zlib.crc32(name.encode()), i] for i in range(options.runs))
            found = [each for each in pool.map(partial(run, name), seeds) if each]
            everything += found
            means = [f"{mean:.3f}" for mean in np.mean(found, axis=0)] if found else [""] * 6
            print(f"| {name} | {len(found)} of {options.runs} | {' | '.join(means)} |", flush=True)
    covered = sum(each[0] for each in everything)
    print(f"\nThe interval held the true quality in {covered:.0f} of {len(everything)} windows.")


if __name__ == "__main__":
    main()
