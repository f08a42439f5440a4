"""How the engine's time grows, what its shortcuts cost in truth, and where its time goes.

    python -m benchmarks.engine [--only growth shortcuts steps rate] [--runs 5] [--seed 0]

Simulated lines, one core. Run nothing beside it.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import header, ratio, row, spread, timed
from benchmarks.replications import options_of
from benchmarks.scenarios import REAL_CAUSE, Maker, real_cause
from linecause.engine import Analysis, Products, Settings, diagnose, shard_count
from linecause.engine.lowrank import bcpd
from linecause.engine.schema.products import Floats

SIZES = ((490, (9, 7)), (2_000, (30, 20)))
COMPARED: dict[str, Maker] = {
    "3 × 3": real_cause,
    "3 × 3, normal": partial(real_cause, kind="normal"),
    **{
        name: REAL_CAUSE[name]
        for name in (
            "3 × 3, drift (AR(1) 0.9)",
            "3 × 3, overdispersed counts",
            "paper's design, pass/fail, n = 200",
        )
    },
    "24 × 16, normal": partial(real_cause, kind="normal", n=600, shape=(24, 16)),
}


def lines(make: Maker, runs: int, seed: int) -> Iterator[Products]:
    return (make(np.random.default_rng([seed, number])).products for number in range(runs))


def growth(runs: int, seed: int) -> None:
    header("Line", "Quality", "Seconds", "With ten times the products", "Ratio")
    for (n, shape), kind in product((SIZES[0], (4_900, (9, 7)), SIZES[1]), ("pass/fail", "normal")):
        few, many = (
            np.array([timed(diagnose, each, Settings())[0] for each in lines(make, runs, seed)])
            for make in (partial(real_cause, kind=kind, n=k * n, shape=shape) for k in (1, 10))
        )
        row(f"{n:,} × {shape[0]} × {shape[1]}", kind, *map(spread, (few, many, many / few)))


def _outcome(make: Maker, settings: Settings, seed: list[int]) -> tuple[float, Floats, float]:
    line = make(np.random.default_rng(seed))
    seconds, result = timed(diagnose, line.products, settings)
    rates = [item.selection_rate for item in result.variables + result.stages]
    return seconds, np.array(rates), line.accuracy(result)


def shortcuts(runs: int, seed: int) -> None:
    """The fast search against the exhaustive one, and against itself on other resamples."""
    gaps = ("Gap to exhaustive", "Gap to another seed")
    header("Line", *gaps, "Accuracy: fast, %", "Exhaustive, %", "Times faster")
    searches = (Settings(), Settings(search="exhaustive"), Settings(seed=1))
    seeds = [[seed, number] for number in range(runs)]
    with ProcessPoolExecutor() as pool:
        for name, make in COMPARED.items():
            outcomes = (
                zip(*pool.map(partial(_outcome, make, s), seeds), strict=True) for s in searches
            )
            seconds, rates, accuracy = map(np.array, zip(*outcomes, strict=True))
            row(
                name,
                *(f"{np.sqrt(np.mean((other - rates[0]) ** 2)):.3f}" for other in rates[1:]),
                *map(ratio, accuracy[:2]),
                f"{np.median(seconds[1] / seconds[0]):.0f}",
            )


def steps(runs: int, seed: int) -> None:
    """What a worker spends on each step of a default pass/fail fit."""
    header("Line", "Preparing, s", "Plan, s", "Shards", "A shard, s", "Finish, s", "In all, s")
    for n, shape in (*SIZES, (20_000, (30, 20))):
        times, counts = [], []
        for products in lines(partial(real_cause, n=n, shape=shape), runs, seed):
            preparing, analysis = timed(Analysis, products, Settings())
            planning, plan = timed(analysis.plan)
            counts.append(shard_count(plan))
            each, shards = zip(
                *(timed(analysis.run_shard, plan, i) for i in range(counts[-1])), strict=True
            )
            finishing = timed(analysis.finish, plan, shards)[0]
            total = preparing + planning + sum(each) + finishing
            times.append([preparing, planning, np.mean(each), finishing, total])
        medians = [f"{value:.2g}" for value in np.median(times, axis=0)]
        row(f"{n:,} × {shape[0]} × {shape[1]}", *medians[:2], max(counts), *medians[2:])


def rate(runs: int, seed: int) -> None:
    """The arithmetic of BCPD's loop over its time, against a large matrix product on one core."""
    square = np.random.default_rng(seed).normal(size=(2000, 2000))
    with threadpool_limits(1):
        peak = 2 * len(square) ** 3 / min(timed(np.matmul, square, square)[0] for _ in range(5))
    print(f"\nA 2,000 × 2,000 matrix product runs at {peak / 1e9:.0f} GFLOP/s.")
    header("Line", "BCPD's share of the fit", "Its matrix products, of that rate", "Its whole loop")
    times_hessian, minimise = bcpd._Batch._times_hessian, bcpd.Bcpd.minimise
    spent = dict.fromkeys(("flops", "products", "loop"), 0.0)

    def counted(batch: bcpd._Batch, cells: Floats) -> Floats:
        seconds, value = timed(times_hessian, batch, cells)
        spent["flops"] += 2 * cells.size * batch.hessian.shape[1]
        spent["products"] += seconds
        return value

    def clocked(*arguments: object) -> object:
        seconds, value = timed(minimise, *arguments)
        spent["loop"] += seconds
        return value

    with (
        patch.object(bcpd._Batch, "_times_hessian", counted),
        patch.object(bcpd.Bcpd, "minimise", clocked),
    ):
        for n, shape in SIZES:
            spent.update(dict.fromkeys(spent, 0.0))
            made = lines(partial(real_cause, n=n, shape=shape), runs, seed)
            total = sum(timed(diagnose, products, Settings())[0] for products in made)
            rates = (spent["flops"] / spent[part] / peak for part in ("products", "loop"))
            shares = (f"{share:.0%}" for share in (spent["loop"] / total, *rates))
            row(f"{n:,} × {shape[0]} × {shape[1]}", *shares)


def main() -> None:
    measures = {measure.__name__: measure for measure in (growth, shortcuts, steps, rate)}
    options = options_of(__doc__, list(measures), runs=5)
    diagnose(real_cause(np.random.default_rng(0)).products, Settings())  # Warms up.
    for name in options.only:
        measures[name](options.runs, options.seed)


if __name__ == "__main__":
    main()
