"""Fits many simulated lines, one on each core."""

import argparse
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.scenarios import Maker
from linecause.engine import Settings, diagnose


@dataclass(frozen=True)
class Runs:
    """Arrays with one entry a run."""

    accuracy: np.ndarray
    """The paper's measure: the share of variables and stages that are rightly classed."""
    names: np.ndarray
    false_names: np.ndarray
    missed: np.ndarray
    p_value: np.ndarray
    intervals: np.ndarray
    covering: np.ndarray
    """The intervals that hold the true effect."""
    two_sided: np.ndarray
    first_suspect_true: np.ndarray
    any_cause: np.ndarray
    any_column: np.ndarray
    """Named as a cause or as a suspect."""


def replicate(make: Maker, settings: Settings, runs: int, *seed: int | str) -> Runs:
    """The same `seed` gives the same lines, whatever the settings."""
    return Runs(*each_run(partial(_run, make, settings), runs, *seed))


def seeds(runs: int, *seed: int | str) -> list[list[int]]:
    numbers = [zlib.crc32(str(part).encode()) for part in seed]
    return [[*numbers, number] for number in range(runs)]


def each_run(
    run: Callable[[list[int]], Sequence[float]], runs: int, *seed: int | str
) -> np.ndarray:
    """(figures, runs)."""
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(run, seeds(runs, *seed))), float).T


def _run(make: Maker, settings: Settings, seed: list[int]) -> list[float]:
    line = make(np.random.default_rng(seed))
    result, products = diagnose(line.products, settings), line.products

    def true_effect(variable: str, stage: str) -> float:
        if variable not in products.variables or stage not in products.stages:
            return 0.0
        return line.b[products.variables.index(variable), products.stages.index(stage)]

    def covers() -> Iterator[bool]:
        for cause in result.causes:
            size = cause.effect_per_unit
            yield size.low <= true_effect(cause.variable, cause.stage) <= size.high

    names = line.named(result)
    return [
        line.accuracy(result),
        names.sum(),
        (names & ~line.causes).sum(),
        (~names & line.causes).sum(),
        result.test.p_value if result.test else np.nan,
        len(result.causes),
        sum(covers()),
        any(cause.direction == "two_sided" for cause in result.causes),
        any(true_effect(each.variable, each.stage) for each in result.suspects[:1]),
        result.verdict == "causes_found",
        bool(result.findings or result.suspects),
    ]


def options_of(description: str, parts: list[str], runs: int, **more: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=runs, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    for name, default in more.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    return parser.parse_args()
