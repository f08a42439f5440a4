"""Lines that hide a grade which the export lacks, or a lag between reading and quality."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.kinds import SHAPE, N, Planted, simulated
from benchmarks.scenarios import drifting, line, respond
from linecause.engine import Diagnosis, Products
from linecause.engine.schema.products import cell_name


def grades(random: Generator, cause: bool = False) -> Planted:
    """Three unrecorded grades, in runs of 5 to 40, move half the set points and the defect rate.

    Each grade's set points lie 1.5 deviations from the common ones, in the root mean square. A real
    cause has 0.8 per deviation from its grade's set point.
    """
    grade = np.repeat(random.integers(3, size=N), random.integers(5, 41, N))[:N]
    x = simulated(random)
    j, k = random.integers(SHAPE[0]), random.integers(SHAPE[1])
    eta = np.array([-3.2, -2.2, -1.2])[grade] + 0.8 * x[:, j, k] * cause
    x += (1.5 * random.normal(size=(3, *SHAPE)) * (random.random(SHAPE) < 0.5))[grade]
    products = line(x, respond(random, eta, "pass/fail")).products
    names = [cell_name(products.variables[j], products.stages[k])] * cause
    return Planted(products, frozenset(names), len(names))


def groups_reported(result: Diagnosis) -> bool:
    return any(each.kind == "group" and len(each.slices) == 3 for each in result.findings)


@dataclass(frozen=True)
class Lagging:
    products: Products
    column: str
    lag: int
    sign: int

    def found_in(self, result: Diagnosis) -> bool:
        """The first finding has the reading, its sign, and the lag within 10%."""
        return any(
            (first.status, first.columns) == ("cause", [self.column])
            and abs((first.lag or 0) - self.lag) <= 0.1 * self.lag
            and first.pushes[0].coefficient * self.sign > 0
            for first in result.findings[:1]
        )


def lagging(random: Generator) -> Lagging:
    """A sample every ten minutes of 12 readings (AR(1) 0.9). One of them, 5 to 60 rows earlier,
    makes half the variance of quality; the rest is noise, a third of which drifts."""
    lag, sign = int(random.integers(5, 61)), int(random.choice([-1, 1]))
    x, j, k = drifting(random, (N + lag, 4, 3), 0.9), random.integers(4), random.integers(3)
    noise = np.sqrt(2 / 3) * random.normal(size=N) + np.sqrt(1 / 3) * drifting(random, (N,), 0.95)
    time = np.datetime64("2026-01-01", "ms") + np.arange(N) * 600_000
    products = line(x[lag:], sign * x[:N, j, k] + noise, time=time).products
    return Lagging(products, cell_name(products.variables[j], products.stages[k]), lag, sign)
