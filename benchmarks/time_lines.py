"""Lines that went wrong for a while, and lines whose fault entered before the reading it shows in.

Each maker takes a generator and a source of readings, and gives a `Case` that judges a diagnosis.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.kinds import BASE, N, Readings, quiet, simulated
from benchmarks.scenarios import Line, line, respond
from linecause.engine import Column, Diagnosis, Products
from linecause.engine.schema.products import Flags, Floats, cell_name


@dataclass(frozen=True)
class Case:
    products: Products
    column: str
    """Where the trouble began."""
    inside: Flags
    """The products that it touched."""

    def comes_first(self, result: Diagnosis) -> bool:
        return bool(result.findings) and result.findings[0].columns[0] == self.column

    def is_origin(self, result: Diagnosis) -> bool:
        """Whether the first finding is traced to the column, or is the column and has no origin."""
        if not result.findings:
            return False
        first = result.findings[0]
        return (first.origin or first).columns[0] == self.column


def _read(random: Generator, readings: Readings, carry_over: float) -> Floats:
    """A real sensor that stood still throughout has no deviation to be divided by."""
    return np.nan_to_num(readings(random, carry_over))


def _cell(random: Generator, x: Floats) -> tuple[int, int]:
    return int(random.integers(x.shape[1])), int(random.integers(x.shape[2]))


def _stretches(random: Generator, length: int, count: int = 1) -> Flags:
    """One in each equal part of production, at least 20 products from the part's ends."""
    inside, part = np.zeros(N, bool), N // count
    for start in np.arange(count) * part + random.integers(20, part - length - 20, count):
        inside[start : start + length] = True
    return inside


def _case(random: Generator, x: Floats, eta: Floats, cell: tuple[int, int], inside: Flags) -> Case:
    products = line(x, respond(random, BASE + eta, "pass/fail")).products
    return Case(products, cell_name(products.variables[cell[0]], products.stages[cell[1]]), inside)


def _raised(random: Generator, readings: Readings, inside: Flags, effect: float) -> Case:
    x = _read(random, readings, 0.6)
    j, k = _cell(random, x)
    x[inside, j, k] += 2.5
    return _case(random, x, effect * inside, (j, k), inside)


def excursion(random: Generator, readings: Readings = simulated) -> Case:
    return _raised(random, readings, _stretches(random, 100), 2.7)


def four_episodes(random: Generator, readings: Readings = simulated) -> Case:
    return _raised(random, readings, _stretches(random, 25, 4), 2.7)


def step(random: Generator, readings: Readings = simulated) -> Case:
    return _raised(random, readings, np.arange(N) >= random.integers(200, 800), 2.0)


def hunting(random: Generator, readings: Readings = simulated) -> Case:
    """A wave of 2.5 deviations, with a period of 4 to 20 products."""
    x, inside = _read(random, readings, 0.6), _stretches(random, 150)
    j, k = _cell(random, x)
    x[:, j, k] += 2.5 * inside * np.sin(2 * np.pi * np.arange(N) / random.uniform(4, 20))
    return _case(random, x, 2.5 * inside, (j, k), inside)


def stuck(random: Generator, readings: Readings = simulated) -> Case:
    x, inside = _read(random, readings, 0.6), _stretches(random, 100)
    j, k = _cell(random, x)
    x[inside, j, k] = x[inside.argmax(), j, k]
    return _case(random, x, 2.7 * inside, (j, k), inside)


def moved_first(random: Generator, readings: Readings = simulated) -> Case:
    """One cell rises 15 products before quality does, and two others with quality, and further."""
    x, start, place = _read(random, readings, 0.6), random.integers(50, N - 150), np.arange(N)
    inside = (place >= start) & (place < start + 100)
    (j, *rows), (k, *columns) = (random.permutation(size)[:3] for size in x.shape[1:])
    x[start - 15 : start + 100, j, k] += 2.5
    x[start : start + 100, rows, columns] += 3
    return _case(random, x, 2.7 * inside, (j, k), inside)


def _with_lots(products: Products, lots: np.ndarray) -> Products:
    return replace(
        products, columns=(Column("material", np.char.add("M", lots.astype(str)), "material"),)
    )


def _lots(random: Generator) -> np.ndarray:
    return np.repeat(np.arange(20), random.integers(50, 120, 20))[:N]


def bad_lot(random: Generator, readings: Readings = simulated) -> Case:
    lots = _lots(random)
    inside = lots == random.integers(1, lots[-1])
    case = _case(random, _read(random, readings, 0.6), 2.7 * inside, (0, 0), inside)
    return Case(_with_lots(case.products, lots), "material", inside)


def upstream(random: Generator, readings: Readings = simulated) -> Case:
    """15% of products gain 3 at an early stage and keep it; quality follows the last stage."""
    x, hit = _read(random, readings, 0.9), random.random(N) < 0.15
    j, k = int(random.integers(x.shape[1])), int(random.integers(1, 3))
    x[hit, j, k:] += 3
    return _case(random, x, x[:, j, -1] - x[:, j, -1].mean(), (j, k), hit)


def remedy(random: Generator, readings: Readings = simulated) -> Case:
    """A disturbance is read noisily at one stage, and a controller answers it at the next."""
    x, disturbance = _read(random, readings, 0.6), random.normal(size=N)
    (j, other), k = random.permutation(x.shape[1])[:2], int(random.integers(x.shape[2] - 1))
    x[:, j, k] = disturbance + 0.5 * x[:, j, k]
    x[:, other, k + 1] = -disturbance
    return _case(random, x, 1.2 * disturbance, (j, k), np.ones(N, bool))


def plain(random: Generator, readings: Readings = simulated) -> Case:
    """Only for simulated readings: where a real one's variation enters is not known."""
    x = _read(random, readings, 0.6)
    j, k = _cell(random, x)
    return _case(random, x, x[:, j, k], (j, k), np.ones(N, bool))


def idle_lots(random: Generator) -> Line:
    """Material lots follow one another while quality drifts."""
    made = quiet(random)
    return replace(made, products=_with_lots(made.products, _lots(random)))


EPISODES: dict[str, Callable[..., Case]] = {
    "an excursion": excursion,
    "four episodes": four_episodes,
    "hunting": hunting,
    "a step": step,
    "a stuck sensor": stuck,
    "three readings, one of them first": moved_first,
    "a bad material lot": bad_lot,
}
"""Judged by `Case.comes_first`."""
ORIGINS: dict[str, Callable[..., Case]] = {
    "a fault carried from upstream": upstream,
    "a controller's remedy": remedy,
    "a plain cause": plain,
}
"""Judged by `Case.is_origin`."""
