"""Draws what a random line is like. Features combine freely; a family forces one of them on.

Only fair lines are drawn. Drift and lots need enough products to be seen in, and a sorted file
whose dependence shows only in production order keeps its time column.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.random import Generator

T = TypeVar("T")
FEWEST, MOST = 12, 5000
FEWEST_DEPENDENT = 40
"""The fewest products that drift or come in lots."""
KINDS = ("slope", "limit", "two-sided", "category", "pair")

FAMILIES: dict[str, dict[str, Any]] = {
    "under 40 products": {"most": FEWEST_DEPENDENT - 1},
    "skewed quality": {"response": "skewed"},
    "counts": {"response": "counts"},
    "shares": {"response": "shares"},
    "AR(1) drift": {"drift": "AR(1)"},
    "a trend": {"drift": "trend"},
    "a step": {"drift": "step"},
    "runs of defects": {"drift": "runs", "response": "pass/fail"},
    "lots with a lot column": {"lots": "labelled"},
    "lots with no lot column": {"lots": "unlabelled"},
    "skewed readings": {"tails": "skewed"},
    "heavy-tailed readings": {"tails": "heavy-tailed"},
    "glitches and gaps": {"glitches": True, "gaps": True},
    "sorted by a reading": {"sorted_by": "a reading"},
    "sorted by a category": {"sorted_by": "a category"},
    "sorted by quality": {"sorted_by": "quality"},
}


@dataclass(frozen=True)
class Recipe:
    products: int
    variables: int
    stages: int
    """1 for a flat table."""
    categories: int
    correlation: float
    """Between neighbouring readings."""
    response: Literal["pass/fail", "normal", "skewed", "counts", "shares"]
    mean: float
    """The defect rate, count or share. Measured quality has no use for it."""
    overdispersion: float
    """Of counts and shares: the standard deviation of extra noise on the link scale."""
    drift: Literal["AR(1)", "trend", "step", "runs"] | None
    """With `runs`, a defect is a slow latent level beyond a limit."""
    rho: float
    lots: Literal["labelled", "unlabelled"] | None
    lot_size: int
    tails: Literal["normal", "skewed", "heavy-tailed"]
    glitches: bool
    gaps: bool
    sorted_by: Literal["a reading", "a category", "quality"] | None
    time_column: bool

    @property
    def readings(self) -> int:
        return self.variables * self.stages

    def words(self) -> str:
        shape = f"{self.variables} × {self.stages}" if self.stages > 1 else f"{self.variables} flat"
        drifts = {
            "AR(1)": f"AR(1) {self.rho:.2f} drift",
            "runs": f"runs of defects, AR(1) {self.rho:.2f}",
            "trend": "a shared trend",
            "step": "a shared step",
        }
        measured = self.response in ("normal", "skewed")
        parts = [
            f"{self.products} products",
            f"{shape} {self.tails} readings correlated {self.correlation:.1f}",
            self.categories and f"categories: {self.categories}",
            f"{self.response} quality" + ("" if measured else f" of mean {self.mean:.2g}"),
            self.overdispersion and "overdispersed",
            self.drift and drifts[self.drift],
            self.lots and f"{self.lots} lots of {self.lot_size}",
            self.glitches and "glitches",
            self.gaps and "gaps",
            self.sorted_by and f"sorted by {self.sorted_by}",
            "a time column" if self.time_column else "no time column",
        ]
        return ", ".join(part for part in parts if part)


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _one_of(random: Generator, weights: dict[T, float]) -> T:
    chances = np.array(list(weights.values()), float)
    return list(weights)[random.choice(len(chances), p=chances / chances.sum())]


def draw_recipe(random: Generator, family: str | None = None, kind: str | None = None) -> Recipe:
    """`kind` is that of the cause to be planted. Runs of defects leave no noise to size one by."""
    forced = FAMILIES[family] if family else {}
    fewest = FEWEST_DEPENDENT if forced.keys() & {"drift", "lots"} else FEWEST
    n = round(log_uniform(random, fewest, forced.get("most", MOST)))

    def feature(name: str, weights: dict[Any, float]) -> Any:
        return forced.get(name, _one_of(random, weights))

    response = feature(
        "response", {"pass/fail": 4, "normal": 3, "skewed": 1, "counts": 1, "shares": 1}
    )
    may_run = response == "pass/fail" and kind is None
    drift = feature("drift", {None: 12, "AR(1)": 4, "trend": 1, "step": 1, "runs": 2 * may_run})
    lots = feature("lots", {None: 8, "labelled": 1, "unlabelled": 1})
    if n < FEWEST_DEPENDENT:
        drift = lots = None
    sorted_by = feature("sorted_by", {None: 17, "a reading": 1, "a category": 1, "quality": 1})
    needs_time = bool(sorted_by and (drift or lots == "unlabelled"))

    columns = round(log_uniform(random, 3, 60))
    categories = _one_of(random, {0: 5, 1: 3, 2: 1, 3: 1})
    needs_category = kind == "category" or sorted_by == "a category"
    categories = min(max(categories, int(needs_category)), columns - 2)
    readings = columns - categories
    is_grid = readings >= 4 and random.random() < 0.5
    stages = int(random.integers(2, min(8, readings // 2) + 1)) if is_grid else 1

    means = {"pass/fail": (max(0.02, 5 / n), 0.5), "counts": (0.5, 30), "shares": (0.01, 0.3)}
    overdispersed = response in ("counts", "shares") and random.random() < 0.6
    memory = log_uniform(random, 3, np.clip(n / 8, 3, 100))
    return Recipe(
        products=n,
        variables=readings // stages,
        stages=stages,
        categories=categories,
        correlation=_one_of(random, {0.0: 2, 0.3: 1, 0.6: 1}),
        response=response,
        mean=log_uniform(random, *means[response]) if response in means else 0.0,
        overdispersion=random.uniform(0.2, 0.8) * overdispersed,
        drift=drift,
        rho=float(np.exp(-1 / memory)),
        lots=lots,
        lot_size=round(log_uniform(random, 4, np.clip(n / 8, 4, 100))),
        tails=feature("tails", {"normal": 7, "skewed": 2, "heavy-tailed": 1}),
        glitches=feature("glitches", {False: 17, True: 3}),
        gaps=feature("gaps", {False: 4, True: 1}),
        sorted_by=sorted_by,
        time_column=bool(random.random() < 0.5) or needs_time,
    )
