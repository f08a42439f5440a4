"""Lines whose cause is of each kind: on simulated readings, or planted on real ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.scenarios import KILN, Line, drifting, line, respond
from linecause.engine import Column, Diagnosis, Products
from linecause.engine.schema.products import Floats, cell_name

N, SHAPE = 1000, (9, 7)
BASE = -2.6
"""The log-odds of a defect where the cause is at rest."""
Readings = Callable[[Generator, float], Floats]


@dataclass(frozen=True)
class Planted:
    products: Products
    columns: frozenset[str]
    """The whole cause."""
    enough: int
    """How many of them must be named: all, or any one of a skipped stage's."""

    def found_in(self, names: set[str]) -> bool:
        return len(names & self.columns) >= self.enough


def causes_of(result: Diagnosis) -> set[str]:
    return {name for each in result.findings if each.status == "cause" for name in each.columns}


def simulated(random: Generator, carry_over: float = 0.6, n: int = N) -> Floats:
    """Each variable carries over from stage to stage, and 30% of its variance drifts."""
    shape = (n, *SHAPE)
    x = np.sqrt(0.7) * random.normal(size=shape) + np.sqrt(0.3) * drifting(random, shape, 0.95)
    for k in range(1, SHAPE[1]):
        x[:, :, k] = carry_over * x[:, :, k - 1] + np.sqrt(1 - carry_over**2) * x[:, :, k]
    return x


@cache
def _real_grids(folder: Path) -> list[Floats]:
    """The kiln's 3 sensors in 5 chambers, and the flotation plant's 2 in 5 columns."""
    kiln = pl.read_csv(folder / "kiln.csv")
    names = [f"T_data_{chamber}_{sensor}" for sensor in (1, 2, 3) for chamber in range(1, 6)]
    plant = pl.read_csv(folder / "flotation.csv.gz", infer_schema=False)
    used = (1, 2, 3, 6, 7)  # The other two columns' air flow stands still for days.
    cells = [f"Flotation Column 0{k} {what}" for what in ("Air Flow", "Level") for k in used]
    numbers = plant.select(pl.col(cells).cast(pl.Float64)).to_numpy()
    # Most of these readings lost their decimal point before they were published.
    numbers = np.where(numbers > 1e4, numbers / 1000, numbers)
    return [
        kiln.select(names).to_numpy().astype(float).reshape(-1, 3, 5),
        numbers.reshape(-1, 2, 5),
    ]


def real(random: Generator, _: float = 0, folder: Path = KILN.parent) -> Floats:
    """A stretch of each real grid, as one line of 5 variables and 5 stages."""
    parts = []
    for grid in _real_grids(folder):
        start = random.integers(len(grid) - N)
        parts.append(grid[start : start + N])
    x = np.concatenate(parts, axis=1)
    return np.asarray((x - x.mean(axis=0)) / x.std(axis=0))


def _cells(random: Generator, x: Floats, count: int) -> list[tuple[int, int]]:
    """That share no row or column."""
    rows, columns = (random.permutation(size)[:count].tolist() for size in x.shape[1:])
    return list(zip(rows, columns, strict=True))


def _planted(random: Generator, x: Floats, eta: Floats, cells: list[tuple[int, int]]) -> Planted:
    products = line(x, respond(random, BASE + eta, "pass/fail")).products
    names = {cell_name(products.variables[j], products.stages[k]) for j, k in cells}
    return Planted(products, frozenset(names), len(names))


def _above(values: Floats, share: float) -> np.ndarray:
    """By rank, so that real readings have as many products there as normal ones."""
    return np.asarray(values > np.quantile(values, 1 - share))


def scattered(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.6)
    cells = _cells(random, x, 4)
    return _planted(random, x, size * 0.8 * sum(x[:, j, k] for j, k in cells), cells)


def limit(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.6)
    [(j, k)] = cells = _cells(random, x, 1)
    return _planted(random, x, size * 3 * _above(x[:, j, k], 0.04), cells)


def corner(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.6)
    cells = _cells(random, x, 2)
    a, b = (x[:, j, k] for j, k in cells)
    return _planted(random, x, size * 3.5 * (_above(a, 0.242) & _above(-b, 0.242)), cells)


def product(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.6)
    cells = _cells(random, x, 2)
    a, b = (x[:, j, k] for j, k in cells)
    return _planted(random, x, size * 1.2 * a * b, cells)


def _neighbours(random: Generator, x: Floats) -> tuple[Floats, list[tuple[int, int]]]:
    j, k = int(random.integers(x.shape[1])), int(random.integers(1, x.shape[2]))
    gap = x[:, j, k] - x[:, j, k - 1]
    return gap / gap.std(), [(j, k), (j, k - 1)]


def mismatch(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.98)
    gap, cells = _neighbours(random, x)
    return _planted(random, x, size * gap, cells)


def either_way(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.98)
    gap, cells = _neighbours(random, x)
    return _planted(random, x, size * 1.5 * (np.abs(gap) - np.abs(gap).mean()), cells)


def spikes(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x, hit = readings(random, 0.6), random.random(N) < 0.02
    [(j, k)] = cells = _cells(random, x, 1)
    x[hit, j, k] += 9
    return _planted(random, x, size * 5 * hit, cells)


def with_tools(random: Generator, products: Products) -> Products:
    """Four tools at each stage, dealt at random."""
    names, n = np.array(["T1", "T2", "T3", "T4"]), len(products.x)
    tools = tuple(
        Column(cell_name("tool", stage), names[random.integers(4, size=n)], "tool", stage)
        for stage in products.stages
    )
    return replace(products, columns=products.columns + tools)


def tool(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x = readings(random, 0.6)
    products = with_tools(random, line(x, np.zeros(N)).products)
    bad = products.columns[random.integers(len(products.columns))]
    made = _planted(random, x, size * 1.6 * (bad.values == "T3"), []).products
    return Planted(replace(made, columns=products.columns), frozenset([bad.name]), 1)


def skipped(random: Generator, readings: Readings = simulated, size: float = 1) -> Planted:
    x, hit = readings(random, 0.6), random.random(N) < 0.1
    k = int(random.integers(x.shape[2]))
    x[hit, :, k] = np.nan
    made = _planted(random, x, size * 2.5 * hit, [(j, k) for j in range(x.shape[1])])
    return replace(made, enough=1)


KINDS: dict[str, Callable[..., Planted]] = {
    "four scattered cells": scattered,
    "above a limit": limit,
    "a corner of two cells": corner,
    "a product of two cells": product,
    "mismatch between neighbouring stages": mismatch,
    "mismatch either way": either_way,
    "one tool at one stage": tool,
    "a skipped stage": skipped,
    "spikes": spikes,
}


def quiet(random: Generator) -> Line:
    """The simulated readings, and a defect rate that drifts for no recorded reason."""
    eta = BASE + 0.7 * drifting(random, (N,), 0.95)
    return line(simulated(random), respond(random, eta, "pass/fail"))


def idle_tools(random: Generator) -> Line:
    made = quiet(random)
    return replace(made, products=with_tools(random, made.products))


def campaigns(random: Generator) -> Line:
    """Three suppliers take turns, for 30 to 150 products at a time, while quality drifts."""
    made = quiet(random)
    turns = np.repeat(random.integers(3, size=40), random.integers(30, 150, 40))[:N]
    supplier = Column("supplier", np.array(["A", "B", "C"])[turns], "supplier")
    return replace(made, products=replace(made.products, columns=(supplier,)))


def harmless_gaps(random: Generator) -> Line:
    """Scattered gaps, a stage that a tenth of products skip, and a sensor out for a while."""
    made = quiet(random)
    x, start = made.products.x, random.integers(N - 120)
    x[random.random(x.shape) < 0.02] = np.nan
    x[random.random(N) < 0.1, :, random.integers(SHAPE[1])] = np.nan
    x[start : start + 120, random.integers(SHAPE[0]), random.integers(SHAPE[1])] = np.nan
    return made


QUIET: dict[str, Callable[[Generator], Line]] = {
    "idle tools": idle_tools,
    "a supplier that comes in campaigns": campaigns,
    "harmless gaps": harmless_gaps,
}
