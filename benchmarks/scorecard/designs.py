"""Simulates an experiment on a plan, and judges its effects by the analysis of variance.

That analysis knows the true terms. It is plain least squares, and shares no code with the engine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats
from scipy.linalg import helmert

from benchmarks.scorecard.plans import Plan
from benchmarks.scorecard.recipes import log_uniform
from benchmarks.scorecard.rows import FrameLine
from linecause.engine.schema.products import Floats

PLAIN = 0.001
"""An effect with a smaller p-value must be named."""
FEWEST_RESIDUAL = 3
SIZES = (2, 40)
"""Of an effect: the root of its sum of squares, in deviations of the noise. About its t value."""
SHARES = {"main": 6, "interaction": 3, "curvature": 2}
HEREDITY = (1, 5, 25)
"""The weight of an interaction, by how many of its factors already have an effect."""
NAMES = ("temp", "pressure", "speed", "feed", "gap", "flow", "dwell", "angle", "load", "mix", "tip")
Term = tuple[int, ...]
"""Its factors. One that is given twice is squared."""


@dataclass(frozen=True)
class Effect:
    columns: frozenset[str]
    p: float
    aliases: frozenset[str]
    """The columns of the main effects and interactions that the plan cannot tell from it."""


@dataclass(frozen=True)
class Experiment(FrameLine):
    effects: tuple[Effect, ...] = ()

    @property
    def plain_effects(self) -> list[Effect]:
        return [each for each in self.effects if each.p < PLAIN]


def without_effect(random: Generator, draw_plan: Callable[[Generator], Plan]) -> Experiment:
    return _experiment(random, draw_plan(random), 0)


def with_effects(random: Generator, draw_plan: Callable[[Generator], Plan]) -> Experiment:
    """One to four, or as many as the plan can hold."""
    return _experiment(random, draw_plan(random), int(random.integers(1, 5)))


def p_values(blocks: list[Floats], y: Floats) -> list[float]:
    """The F test of each block of columns, given the others and an intercept."""

    def residual(kept: list[Floats]) -> float:
        x = np.column_stack([np.ones(len(y)), *kept])
        return float(np.sum((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2))

    left, error = len(y) - 1 - sum(each.shape[1] for each in blocks), residual(blocks)
    gains = [residual(blocks[:k] + blocks[k + 1 :]) - error for k in range(len(blocks))]
    return [
        float(stats.f.sf(gain / block.shape[1] / (error / left), block.shape[1], left))
        for gain, block in zip(gains, blocks, strict=True)
    ]


def _contrasts(plan: Plan, factor: int) -> Floats:
    if not plan.is_text[factor]:
        return plan.settings[:, [factor]]
    levels, codes = np.unique(plan.settings[:, factor], return_inverse=True)
    return helmert(len(levels)).T[codes]


def _blocks(plan: Plan) -> dict[Term, Floats]:
    """The centred columns of every term that might have an effect."""
    mains = [_contrasts(plan, k) for k in range(len(plan.is_text))]
    blocks: dict[Term, Floats] = {(k,): main for k, main in enumerate(mains)}
    for j, k in combinations(range(len(mains)), 2):
        blocks[j, k] = np.column_stack([a * b for a in mains[j].T for b in mains[k].T])
    for k, main in enumerate(mains):
        if not plan.is_text[k] and len(np.unique(main)) > 2:
            blocks[k, k] = main**2
    return {term: block - block.mean(axis=0) for term, block in blocks.items()}


def _kind(term: Term) -> str:
    return "main" if len(term) == 1 else "curvature" if term[0] == term[1] else "interaction"


def _can_be_tested(blocks: list[Floats]) -> bool:
    x = np.column_stack(blocks)
    return np.linalg.matrix_rank(x) == x.shape[1] <= len(x) - 1 - FEWEST_RESIDUAL


def _draw_terms(random: Generator, blocks: dict[Term, Floats], count: int) -> list[Term]:
    terms: list[Term] = []
    for _ in range(count):
        free = [each for each in blocks if _can_be_tested([blocks[k] for k in (*terms, each)])]
        if not free:
            break
        active = {factor for term in terms for factor in term}
        kinds = np.array([_kind(each) for each in free])
        weights = np.array([HEREDITY[len(active & set(each))] for each in free], float)
        weights[kinds != "interaction"] = 1
        for kind in np.unique(kinds):
            weights[kinds == kind] *= SHARES[kind] / weights[kinds == kind].sum()
        terms.append(free[random.choice(len(free), p=weights / weights.sum())])
    return terms


def _aliases(blocks: dict[Term, Floats], term: Term) -> set[int]:
    def is_alias(other: Term) -> bool:
        both = np.column_stack([blocks[term], blocks[other]])
        return other != term and np.linalg.matrix_rank(both) < both.shape[1]

    return {factor for other in blocks if is_alias(other) for factor in other}


def _experiment(random: Generator, plan: Plan, count: int) -> Experiment:
    blocks = _blocks(plan)
    terms = _draw_terms(random, blocks, count)
    y = random.normal(size=len(plan.settings))
    for term in terms:
        shape = blocks[term] @ random.normal(size=blocks[term].shape[1])
        y += log_uniform(random, *SIZES) * shape / np.linalg.norm(shape)
    y = np.round(log_uniform(random, 0.1, 10) * (y + random.uniform(50, 200)), 3)

    names = random.choice(NAMES, len(plan.is_text), replace=False).tolist()
    tested = list(zip(terms, p_values([blocks[term] for term in terms], y), strict=True))
    effects = tuple(
        Effect(
            frozenset(names[k] for k in term),
            p,
            frozenset(names[k] for k in _aliases(blocks, term)),
        )
        for term, p in tested
    )
    frame, order = _export(random, plan, names, y)
    stated = [f"{' × '.join(names[k] for k in term)} p = {p:.0e}" for term, p in tested]
    words = "; ".join([f"{len(y)} runs of {len(names)} factors, {order}", *stated])
    columns = frozenset(name for each in effects for name in each.columns)
    return Experiment(frame, {"quality": "y"}, columns, words, effects)


def _levels(random: Generator, coded: Floats, is_text: bool, in_units: bool) -> np.ndarray:
    if is_text:
        levels, codes = np.unique(coded, return_inverse=True)
        return np.array(["low", "high"] if len(levels) == 2 else list("ABCDEG"))[codes]
    if not in_units:
        return coded
    step = random.choice([0.3, 3, 6, 15, 30])
    return np.round(step * (coded + random.integers(3, 20)), 4)


def _export(random: Generator, plan: Plan, names: list[str], y: Floats) -> tuple[pl.DataFrame, str]:
    """The runs were made in random order, whichever order they are listed in."""
    in_units = random.random() < 0.6
    factors = {
        name: _levels(random, coded, is_text, in_units)
        for name, coded, is_text in zip(names, plan.settings.T, plan.is_text, strict=True)
    }
    frame = pl.DataFrame({"Run order": random.permutation(len(y)) + 1} | factors | {"y": y})
    order = str(random.choice(["in standard order", "sorted", "randomised"]))
    if order != "in standard order":
        frame = frame.sort(names if order == "sorted" else "Run order", maintain_order=True)
    if random.random() < 0.3:
        return frame, f"{order}, with a run-order column"
    return frame.drop("Run order"), order
