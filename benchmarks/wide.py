"""Time and memory on tables of many columns, against LightGBM with SHAP values.

    python -m benchmarks.wide [--only ragged flat] [--runs 3] [--products 5000] [--seed 0]

Simulated tables, one core, each run in a fresh process. Linux only. Run nothing beside it.
"""

import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from numpy.random import Generator

from benchmarks.figures import header, row, spread, timed
from benchmarks.kinds import BASE, Planted, causes_of
from benchmarks.learners import boosting, table_of
from benchmarks.replications import options_of
from benchmarks.scenarios import respond
from linecause.engine import Column, Products, Quality, Settings, diagnose


def _table(random: Generator, n: int, places: list[tuple[str, str]]) -> Planted:
    """Pass/fail, from a slope, a limit and a corner."""
    x = random.normal(size=(len(places), n))
    chosen = random.choice(len(places), 4, replace=False)
    a, b, c, d = x[chosen]
    eta = BASE + 0.8 * a + 3 * (b > 1.75) + 3.5 * ((c > 0.7) & (d < -0.7))
    columns = tuple(
        Column(f"{stage}.{variable}".lstrip("."), values, variable, stage)
        for (variable, stage), values in zip(places, x, strict=True)
    )
    quality = Quality(respond(random, eta, "pass/fail"), name="defect")
    products = Products(np.empty((n, 0, 0)), quality, (), (), columns=columns)
    return Planted(products, frozenset(columns[k].name for k in chosen), 4)


def ragged(random: Generator, n: int) -> Planted:
    """300 sensors over 20 stations, each at one of them."""
    return _table(random, n, [(f"sensor {k}", f"S{k // 15 + 1}") for k in range(300)])


def flat(random: Generator, n: int) -> Planted:
    return _table(random, n, [(f"X{k}", "") for k in range(1500)])


TABLES: dict[str, Callable[[Generator, int], Planted]] = {"ragged": ragged, "flat": flat}


def ours(name: str, n: int, seed: list[int]) -> list[float]:
    planted = TABLES[name](np.random.default_rng(seed), n)
    seconds, result = timed(diagnose, planted.products, Settings())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return [seconds, peak, causes_of(result) == planted.columns]


def theirs(name: str, n: int, seed: list[int]) -> float:
    import lightgbm  # noqa: F401  # Its import is not timed.

    products = TABLES[name](np.random.default_rng(seed), n).products
    _, x, categories = table_of(products)
    return timed(boosting, x, products.quality.values, categories)[0]


def main() -> None:
    options = options_of(__doc__, list(TABLES), runs=3, products=5000)
    header("Table", "linecause, s", "LightGBM + SHAP, s", "Times as fast", "Peak MB", "Right")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in options.only:
            runs = []
            for number in range(options.runs):
                job = (name, options.products, [options.seed, number])
                runs.append([*pool.submit(ours, *job).result(), pool.submit(theirs, *job).result()])
            seconds, peak, right, peer = np.array(runs).T
            row(
                f"{name}, {options.products:,} products",
                *map(spread, (seconds, peer, peer / seconds)),
                f"{peak.max():,.0f}",
                f"{right.sum():.0f} of {options.runs}",
            )


if __name__ == "__main__":
    main()
