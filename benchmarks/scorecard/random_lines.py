"""Builds the simulated line of a recipe, as a table with neutral column names.

With no cause, quality is drawn without reference to any recorded column. The two share at most the
course of a trend or step and the bounds of the lots.
"""

from string import ascii_lowercase

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

from benchmarks.scenarios import drifting
from benchmarks.scorecard.effect_size import Background, effect_for, expected_quality
from benchmarks.scorecard.recipes import Recipe, draw_recipe, log_uniform
from benchmarks.scorecard.rows import FrameLine
from linecause.engine.schema.products import Floats

FULL_Z = 6.0
QUICK = 500
"""The most products of a line with a weak cause."""
Columns = dict[str, np.ndarray]


def without_cause(random: Generator, family: str | None = None) -> FrameLine:
    recipe = draw_recipe(random, family)
    background = _background(random, recipe)
    columns = _readings(random, recipe, background) | _categories(random, recipe, background)
    quality = _quality(random, recipe, background, background.offset)
    frame = _export(random, recipe, background, columns, quality)
    return FrameLine(frame, _layout(recipe), description=recipe.words())


def with_cause(random: Generator, kind: str, size: float = 1) -> FrameLine:
    """The cause leaves z = 6 × `size`. A line too small for the full effect is drawn again."""
    while True:
        recipe = draw_recipe(random, kind=kind)
        background = _background(random, recipe)
        readings = _readings(random, recipe, background)
        categories = _categories(random, recipe, background)
        names, feature = _feature(random, kind, readings, categories)
        if feature.std() == 0:
            continue
        feature = (feature - feature.mean()) / feature.std()
        effects = [effect_for(z, recipe, background, feature) for z in (FULL_Z, FULL_Z * size)]
        if None not in effects:
            break
    quality = _quality(random, recipe, background, background.offset + effects[1] * feature)
    frame = _export(random, recipe, background, readings | categories, quality)
    words = f"{recipe.words()}; {kind} in {' and '.join(names)}, {effects[1]:.2f} per deviation"
    return FrameLine(frame, _layout(recipe), frozenset(names), words)


def with_weak_cause(random: Generator, kind: str) -> FrameLine:
    """A third to two thirds of the full effect, on a line that is quick to fit."""
    size = random.uniform(1 / 3, 2 / 3)
    while (line := with_cause(random, kind, size)).frame.height > QUICK:
        pass
    return line


def _background(random: Generator, recipe: Recipe) -> Background:
    n, place = recipe.products, np.linspace(0, 1, recipe.products)
    course = np.zeros(n)
    if recipe.drift in ("trend", "step"):
        course = stats.zscore(
            place if recipe.drift == "trend" else place > random.uniform(0.2, 0.8)
        )
    scale = 0.5 if recipe.response in ("counts", "shares") else 1
    drift_sd, course_sd, lot_sd = scale * random.uniform(0.3, 1.2, 3)
    drift_sd *= recipe.drift in ("AR(1)", "runs")
    lot_sd *= recipe.lots is not None
    lot = np.arange(n) // recipe.lot_size
    offset = (
        drift_sd * drifting(random, (n,), recipe.rho)
        + course_sd * random.choice([-1, 1]) * course
        + lot_sd * random.normal(size=lot[-1] + 1)[lot]
        + recipe.overdispersion * random.normal(size=n)
    )
    trials = np.ones(n, int)
    if recipe.response == "shares":
        trials = np.round(log_uniform(random, 20, 1000) * random.uniform(0.5, 1.5, n)).astype(int)
    return Background(offset, drift_sd, course, lot, lot_sd, trials)


def _blend(own: Floats, other: Floats, share: float) -> Floats:
    return np.sqrt(1 - share) * own + np.sqrt(share) * other


def _readings(random: Generator, recipe: Recipe, background: Background) -> Columns:
    count, shape = recipe.readings, (recipe.products, recipe.readings)
    x = random.normal(size=shape)
    if background.drift_sd:
        share = min(random.uniform(0.3, 1.3), 1)
        x = _blend(x, drifting(random, shape, recipe.rho), share)
    if recipe.lots:
        of_lots = random.normal(size=(background.lot[-1] + 1, count))
        x = _blend(x, of_lots[background.lot], random.uniform(0.2, 0.8))
    for k in range(1, count):
        x[:, k] = _blend(x[:, k], x[:, k - 1], recipe.correlation**2)
    odd = random.random(count) < 0.7
    if recipe.tails == "skewed":
        x[:, odd] = np.exp(random.uniform(0.5, 1.2) * x[:, odd])
    if recipe.tails == "heavy-tailed":
        x[:, odd] = stats.t.ppf(stats.norm.cdf(x[:, odd]), random.uniform(2, 4))
    x += np.outer(background.course, random.normal(size=count) * (random.random(count) < 1 / 3))

    # Letters, since x1, x2 and so on would be read as one variable at many stages.
    names = [f"v{a}{b}" for a in "bcd" for b in ascii_lowercase][: recipe.variables]
    if recipe.stages > 1:
        names = [f"S{stage + 1}.{name}" for name in names for stage in range(recipe.stages)]
    units = np.repeat(10 ** random.uniform(-1, 2, recipe.variables), recipe.stages)
    centres = np.repeat(random.uniform(0, 30, recipe.variables), recipe.stages)
    return dict(zip(names, np.round(units * (x + centres), 4).T, strict=True))


def _categories(random: Generator, recipe: Recipe, background: Background) -> Columns:
    """Dealt to each product or, in half the cases where there are lots, to each lot."""
    columns = {}
    for k in range(recipe.categories):
        by_lot = recipe.lots and random.random() < 0.5
        unit = background.lot if by_lot else np.arange(recipe.products)
        levels = random.integers(2, min(6, (unit[-1] + 1) // 4) + 1)
        dealt = random.permutation(np.arange(unit[-1] + 1) % levels)
        columns[f"k{ascii_lowercase[k]}"] = np.array(list("ABCDEG"))[dealt[unit]]
    return columns


def _feature(
    random: Generator, kind: str, readings: Columns, categories: Columns
) -> tuple[list[str], Floats]:
    """The cause's columns, and the function of them that quality follows."""
    if kind == "category":
        name = str(random.choice(list(categories)))
        return [name], 1.0 * (categories[name] == "A")
    names = random.choice(list(readings), 2, replace=False).tolist()
    a, b = (random.choice([-1, 1]) * (readings[k] - np.median(readings[k])) for k in names)
    if kind == "pair":
        return names, a * b if random.random() < 0.5 else 1.0 * ((a > 0) & (b > 0))
    beyond = a > np.quantile(a, 1 - max(random.uniform(0.05, 0.3), 3 / len(a)))
    return names[:1], {"slope": a, "limit": 1.0 * beyond, "two-sided": np.abs(a)}[kind]


def _quality(random: Generator, recipe: Recipe, background: Background, eta: Floats) -> np.ndarray:
    if recipe.drift == "runs":
        return (eta > np.quantile(eta, 1 - recipe.mean)).astype(int)
    if recipe.response in ("normal", "skewed"):
        y = eta + random.normal(size=len(eta))
        return np.round(50 + y if recipe.response == "normal" else 10 * np.exp(y / y.std()), 4)
    mean = expected_quality(recipe, eta)
    while True:  # Nobody would bring a file with next to no defects.
        counts = recipe.response == "counts"
        y = random.poisson(mean) if counts else random.binomial(background.trials, mean)
        if min(np.sum(y > 0), np.sum(y != y.max())) >= 3:
            return y


def _export(
    random: Generator, recipe: Recipe, background: Background, columns: Columns, quality: np.ndarray
) -> pl.DataFrame:
    """Glitches and gaps are faults of the record: quality has followed the true readings."""
    n, table = recipe.products, {}
    if recipe.time_column:
        seconds = np.cumsum(log_uniform(random, 60, 3600) * random.uniform(0.5, 1.5, n))
        table["time"] = np.datetime64("2026-01-05", "ms") + 1000 * seconds.astype(int)
    if recipe.lots == "labelled":
        table["lot"] = np.char.add("L", (1001 + background.lot).astype(str))
    glitch_rate = log_uniform(random, 0.002, 0.02) * recipe.glitches
    gap_rate = log_uniform(random, 0.01, 0.1) * recipe.gaps
    names = list(columns)
    for name in names[: recipe.readings]:
        values = columns[name]
        far = values.std() * 10 ** random.uniform(1, 3, n) * random.choice([-1, 1], n)
        wild = 9999.0 if random.random() < 0.3 else np.round(values + far, 4)
        values = np.where(random.random(n) < glitch_rate, wild, values)
        table[name] = np.where(random.random(n) < gap_rate, np.nan, values)
    table |= {name: columns[name] for name in names[recipe.readings :]}
    if recipe.response == "shares":
        table["inspected"] = background.trials
    frame = pl.DataFrame(table | {"y": quality}, nan_to_null=True)
    if not recipe.sorted_by:
        return frame
    keys = {"a reading": names[: recipe.readings], "a category": names[recipe.readings :]}
    key = str(random.choice(keys.get(recipe.sorted_by, ["y"])))
    return frame.sort(key, nulls_last=True, maintain_order=True)


def _layout(recipe: Recipe) -> dict[str, str]:
    """The time and the lot are left for the reader to find."""
    return {"quality": "y"} | ({"trials": "inspected"} if recipe.response == "shares" else {})
