"""Episodes planted on real readings, whose large shift does not keep to the bad stretch."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.kinds import BASE, N, Readings, real
from benchmarks.scenarios import line, respond
from benchmarks.scorecard.recipes import log_uniform
from benchmarks.time_lines import Case
from linecause.engine.schema.products import Floats, cell_name

SIZES = (3, 30)
"""Of the shift, in deviations of the reading over the whole line."""


def _stretch(random: Generator) -> tuple[int, int]:
    """Where quality is bad: 60 to 240 products, with room on both sides."""
    length = int(random.integers(60, 241))
    start = int(random.integers(100, N - 2 * length - 50))
    return start, start + length


def _pulse(random: Generator, start: float, end: float) -> Floats:
    """1 between the edges, each of which takes up to 20 products."""
    place = np.arange(N)
    return np.clip(0.5 + np.minimum(place - start, end - place) / random.uniform(1, 20), 0, 1)


def _case(
    random: Generator,
    readings: Readings,
    bad: tuple[int, int],
    shifted: tuple[float, float],
    rippling: float = 0,
) -> Case:
    """`rippling` is the share of the other sensors that move too, by at most a third as much."""
    x = np.nan_to_num(readings(random, 0.6))
    size, shape = log_uniform(random, *SIZES), x.shape[1:]
    cell, *others = random.permutation(x[0].size)
    moves = np.zeros(x[0].size)
    moves[cell] = size
    for other in others[: int(np.ceil(rippling * len(others)))]:
        moves[other] = random.uniform(0.5, min(3, size / 3))
    moves *= random.choice([-1, 1], len(moves))
    x += _pulse(random, *shifted)[:, None, None] * moves.reshape(shape)

    inside = (np.arange(N) >= bad[0]) & (np.arange(N) < bad[1])
    eta = BASE + random.uniform(2.7, 6) * inside
    products = line(x, respond(random, eta, "pass/fail")).products
    j, k = np.unravel_index(cell, shape)
    return Case(products, cell_name(products.variables[j], products.stages[k]), inside)


def offset(random: Generator, readings: Readings = real) -> Case:
    """Each edge is early or late by up to a third of the episode."""
    start, end = bad = _stretch(random)
    early, late = (end - start) * random.uniform(-1 / 3, 1 / 3, 2)
    return _case(random, readings, bad, (start + early, end + late))


def lingering(random: Generator, readings: Readings = real) -> Case:
    """The shift outlasts the episode by a half to three times its length, or to the line's end."""
    start, end = bad = _stretch(random)
    return _case(random, readings, bad, (start, end + (end - start) * random.uniform(0.5, 3)))


def ripples(random: Generator, readings: Readings = real) -> Case:
    bad = _stretch(random)
    return _case(random, readings, bad, bad, rippling=random.uniform(1 / 3, 0.9))


HARD_EPISODES: dict[str, Callable[..., Case]] = {
    "offset edges": offset,
    "a lingering shift": lingering,
    "ripples in other sensors": ripples,
}
