"""Simulated lines whose true causes are known. Each maker takes a NumPy random generator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from linecause.engine import Diagnosis, Products, Quality
from linecause.engine.glm.families import inverse_link
from linecause.engine.schema.products import Flags, Floats
from linecause.tables import Layout, read_file

KILN = Path(__file__).resolve().parents[2] / "shared" / "data" / "kiln.csv"
N, SHAPE = 490, (9, 7)
Kind = Literal["pass/fail", "normal"]
Reading = Literal["recorded", "hidden", "pass/fail"]


@dataclass(frozen=True)
class Line:
    products: Products
    b: Floats
    """The true effect of each cell, per unit; its nonzero rows and columns are the causes."""

    @property
    def causes(self) -> Flags:
        return np.r_[self.b.any(axis=1), self.b.any(axis=0)]

    def accuracy(self, result: Diagnosis) -> float:
        """The paper's measure: the share of variables and stages that are rightly classed."""
        return float(np.mean(self.named(result) == self.causes))

    def named(self, result: Diagnosis) -> Flags:
        """As `causes`. The result lists the grid's variables and stages first."""
        s, t = self.b.shape
        return np.array([item.crucial for item in result.variables[:s] + result.stages[:t]])


Maker = Callable[[Generator], Line]


def line(x: Floats, y: Floats | Quality, b: Floats | None = None, **more: Any) -> Line:
    quality = y if isinstance(y, Quality) else Quality(y)
    variables = tuple(f"v{j + 1}" for j in range(x.shape[1]))
    stages = tuple(f"s{k + 1}" for k in range(x.shape[2]))
    b = np.zeros(x.shape[1:]) if b is None else b
    return Line(Products(x, quality, variables, stages, **more), b)


def drifting(random: Generator, shape: tuple[int, ...], rho: float) -> Floats:
    """Stationary AR(1) series of unit variance along the first axis."""
    values = random.normal(size=shape)
    for i in range(1, shape[0] if rho else 0):
        values[i] = rho * values[i - 1] + np.sqrt(1 - rho**2) * values[i]
    return values


def respond(random: Generator, eta: Floats, kind: Kind) -> Floats:
    """The normal noise is as large as the logistic's, so the two kinds are about as hard."""
    if kind == "normal":
        return eta + 1.8 * random.normal(size=len(eta))
    return (random.random(len(eta)) < inverse_link("logit", eta)).astype(float)


def effect_of(x: Floats, b: Floats) -> Floats:
    return np.asarray(x.reshape(len(x), -1) @ b.ravel())


def block(random: Generator, shape: tuple[int, int] = SHAPE, size: float = 1.0) -> Floats:
    """Three variables at three stages, rank one, with effects of 0.3 to 0.9 of either sign."""
    u, v = np.zeros(shape[0]), np.zeros(shape[1])
    for factor in (u, v):
        places = random.choice(len(factor), 3, replace=False)
        factor[places] = random.uniform(0.55, 0.95, 3) * random.choice([-1, 1], 3)
    return size * np.outer(u, v)


def one_cell(random: Generator, effect: float) -> Floats:
    b = np.zeros(SHAPE)
    b.flat[random.integers(b.size)] = effect
    return b


def no_cause(
    random: Generator, kind: Kind = "pass/fail", rho: float = 0, rate: float = 0.5
) -> Line:
    x, level = drifting(random, (N, *SHAPE), rho), drifting(random, (N,), rho)
    if kind == "normal":
        return line(x, level)
    return line(x, respond(random, np.log(rate / (1 - rate)) + 2 * level * bool(rho), kind))


def runs_of_defects(random: Generator, rho: float = 0.97, rate: float = 0.3) -> Line:
    """A defect is a slow unrecorded level beyond a limit. The unrelated readings are as slow."""
    x, level = drifting(random, (400, 8, 6), rho), drifting(random, (400,), rho)
    return line(x, (level > np.quantile(level, 1 - rate)).astype(float))


def shared_shape(random: Generator, shape: Literal["trend", "step"], kind: Kind) -> Line:
    """Quality and a third of the cells follow one trend or step, of any strength, for no reason."""
    place = np.linspace(0, 1, N)
    course = place if shape == "trend" else (place > random.uniform(0.2, 0.8)) * 1.0
    course = (course - course.mean()) / course.std()
    loads = random.normal(size=SHAPE) * (random.random(SHAPE) < 1 / 3)
    x = random.normal(size=(N, *SHAPE)) + course[:, None, None] * loads
    return line(x, respond(random, random.uniform(0.2, 1.5) * course, kind))


def lots(random: Generator, kind: Kind, cause: bool = False, labelled: bool = True) -> Line:
    lot = np.arange(N) // 10
    x = (random.normal(size=(N, *SHAPE)) + random.normal(size=(N // 10, *SHAPE))[lot]) / np.sqrt(2)
    b = block(random) * cause
    y = respond(random, effect_of(x, b) + 1.5 * random.normal(size=N // 10)[lot], kind)
    return line(x, y, b, group=lot.astype(str) if labelled else None)


def overdispersed(
    random: Generator, kind: Literal["counts", "shares"], cause: bool = False
) -> Line:
    x, b = random.normal(size=(N, *SHAPE)), block(random, size=0.4) * cause
    if kind == "counts":
        mean = 4 * np.exp(effect_of(x, b))
        return line(x, random.poisson(mean * random.gamma(1, 1, N)).astype(float), b)
    trials, share = random.integers(100, 3000, N), inverse_link("logit", effect_of(x, b) - 2)
    defects = random.binomial(trials, random.beta(4 * share, 4 * (1 - share)))
    return line(x, Quality(defects / trials, trials=trials.astype(float)), b)


def strong_shares(random: Generator, size: float = 3) -> Line:
    """The share of 1,500 readings beyond a limit, with a cause so strong that many are 0 or 1."""
    x, b = random.normal(size=(N, *SHAPE)), block(random, size=size)
    share = inverse_link("logit", effect_of(x, b) - size + random.normal(size=N))
    return line(x, random.binomial(1500, share) / 1500, b)


def heavy_tails(random: Generator, rate: float = 0.5) -> Line:
    y = (random.random(N) < rate).astype(float)
    return line(random.standard_t(2, size=(N, *SHAPE)), y)


def uneven_noise(random: Generator) -> Line:
    """Quality scatters far more where one reading is high, around the same mean."""
    x = random.normal(size=(N, *SHAPE))
    return line(x, 50 + np.exp(0.7 * x[:, 2, 3]) * random.normal(size=N))


def restarts(random: Generator) -> Line:
    """Smooth readings and quality, which all start afresh after each of three stops."""
    parts = np.diff(np.r_[0, np.sort(random.integers(40, N - 40, 3)), N])
    x, y = (
        np.concatenate([drifting(random, (count, *shape), 0.995) for count in parts])
        for shape in (SHAPE, ())
    )
    return line(x, y)


def heavy_tailed_quality(random: Generator) -> Line:
    return line(random.standard_t(3, size=(N, *SHAPE)), 50 + random.standard_t(3, size=N))


@cache
def kiln(path: Path = KILN) -> Products:
    return read_file(path, Layout(quality="quality")).products


def shuffled_kiln(random: Generator, path: Path = KILN) -> Line:
    """Real readings, with quality dealt out to the products at random."""
    products = kiln(path)
    quality = products.quality.take(random.permutation(len(products.x)))
    return Line(replace(products, quality=quality), np.zeros(products.x.shape[1:]))


def real_cause(
    random: Generator,
    kind: Kind = "pass/fail",
    rho: float = 0,
    n: int = N,
    shape: tuple[int, int] = SHAPE,
    correlation: float = 0,
) -> Line:
    """With `rho` the cells drift, and so does an unrecorded part of quality."""
    x, b = drifting(random, (n, *shape), rho), block(random, shape)
    if correlation:
        x = np.sqrt(1 - correlation) * x + np.sqrt(correlation) * random.normal(size=(n, 1, 1))
    eta = effect_of(x, b) + drifting(random, (n,), rho) * bool(rho)
    return line(x, respond(random, eta, kind), b)


def confounded(random: Generator, kind: Kind = "pass/fail", cause: bool = True) -> Line:
    """A strong covariate moves quality and every cell."""
    covariate, b = random.normal(size=N), block(random) * cause
    own = random.normal(size=(N, *SHAPE))
    x = own + covariate[:, None, None] * random.uniform(0.3, 1, SHAPE)
    y = respond(random, effect_of(own, b) + 2 * covariate, kind)
    return line(x, y, b, covariates={"grade": covariate})


def with_glitches(random: Generator, make: Maker) -> Line:
    """The line that `make` gives for this generator, with 1% of readings 10 to 1,000 σ off."""
    clean = make(random)
    x = clean.products.x.copy()
    wild = random.random(x.shape) < 0.01
    x[wild] = 10 ** random.uniform(1, 3, wild.sum()) * random.choice([-1, 1], wild.sum())
    return replace(clean, products=replace(clean.products, x=x))


def single_cell(
    random: Generator, kind: Kind = "pass/fail", two_sided: bool = False, rate: float = 0.2
) -> Line:
    """An effect of 0.8 per standard deviation of the cell, or of its squared distance from a set
    point that lies up to half a deviation off the mean."""
    x, b = random.normal(size=(N, *SHAPE)), one_cell(random, 0.8)
    eta = effect_of(x, b)
    if two_sided:
        eta = 0.8 * ((eta / 0.8 - random.uniform(-0.5, 0.5)) ** 2 - 1) / np.sqrt(2)
    return line(x, respond(random, eta + np.log(rate / (1 - rate)), kind), b)


def stepped(random: Generator, kind: Kind = "pass/fail") -> Line:
    """Quality steps as one cell does by 2σ. Three more cells step at other times, and ten drift."""
    x, place = random.normal(size=(N, SHAPE[0] * SHAPE[1])), np.arange(N)
    cells, when = random.permutation(x.shape[1]), random.integers(100, 390)
    x[:, cells[0]] += 2 * (place >= when)
    for cell in cells[1:4]:
        other = random.choice(np.flatnonzero(np.abs(place[30:-30] - when) > 60)) + 30
        x[:, cell] += random.uniform(1, 4) * (place >= other)
    x[:, cells[4:14]] = drifting(random, (N, 10), 0.95)
    b = np.zeros(SHAPE)
    b.flat[cells[0]] = 1
    return line(x.reshape(N, *SHAPE), respond(random, 2.0 * (place >= when) - 3, kind), b)


def sorted_file(random: Generator, kind: Kind = "pass/fail") -> Line:
    made = real_cause(random, kind)
    order = np.argsort(made.products.quality.values, kind="stable")
    return replace(made, products=made.products.take(order))


def paper_design(
    random: Generator, n: int, reading: Reading, noise: float = 0, correlated: bool = False
) -> Line:
    """The paper's simulation. `noise` is the standard deviation of the entries of E.

    "recorded": y is the probability and the analyst sees X + E. "hidden": the analyst sees X alone.
    "pass/fail": y is a draw with that probability.
    """
    u, v = random.uniform(-1, 1, (10, 3)), random.uniform(-1, 1, (3, 10))
    u[::2], v[:, 1::2] = 0, 0
    x = random.normal(size=(n, 10, 10))
    if correlated:
        rows = np.arange(10)
        x = np.linalg.cholesky(0.5 ** np.abs(rows[:, None] - rows)) @ x
    noisy = x + noise * random.normal(size=x.shape)
    eta = effect_of(noisy, u @ v)
    y = respond(random, eta, "pass/fail") if reading == "pass/fail" else inverse_link("logit", eta)
    return line(x if reading == "hidden" else noisy, y, u @ v)


UNEVEN = "scatter that grows with a reading"
"""Its mean has no cause, but its scatter has."""
NO_CAUSE: dict[str, Maker] = {
    "independent rows, pass/fail": no_cause,
    "independent rows, normal": partial(no_cause, kind="normal"),
    "AR(1) 0.9 in X and y, pass/fail": partial(no_cause, rho=0.9),
    "AR(1) 0.9 in X and y, normal": partial(no_cause, kind="normal", rho=0.9),
    "AR(1) 0.98 in X and y, pass/fail": partial(no_cause, rho=0.98),
    "AR(1) 0.98 in X and y, normal": partial(no_cause, kind="normal", rho=0.98),
    "a shared trend, pass/fail": partial(shared_shape, shape="trend", kind="pass/fail"),
    "a shared step, pass/fail": partial(shared_shape, shape="step", kind="pass/fail"),
    "a shared step, normal": partial(shared_shape, shape="step", kind="normal"),
    "lots of 10, pass/fail": partial(lots, kind="pass/fail"),
    "lots of 10 with no lot column, normal": partial(lots, kind="normal", labelled=False),
    "3% defects": partial(no_cause, rate=0.03),
    "overdispersed counts": partial(overdispersed, kind="counts"),
    "overdispersed shares": partial(overdispersed, kind="shares"),
    "heavy-tailed X (t, 2 degrees of freedom)": heavy_tails,
    "a strong covariate that moves X": partial(confounded, cause=False),
    "smooth drift that jumps at three stops": restarts,
    UNEVEN: uneven_noise,
    "heavy-tailed X and quality (t, 3 degrees of freedom)": heavy_tailed_quality,
}

REAL_CAUSE: dict[str, Maker] = {
    "3 × 3": real_cause,
    "3 × 3, 1% glitches": partial(with_glitches, make=real_cause),
    "3 × 3, drift (AR(1) 0.9)": partial(real_cause, rho=0.9),
    "3 × 3, drift, normal": partial(real_cause, kind="normal", rho=0.9),
    "3 × 3, a strong covariate that moves X": confounded,
    "3 × 3, lots of 10": partial(lots, kind="pass/fail", cause=True),
    "3 × 3, file sorted by quality": sorted_file,
    "3 × 3, overdispersed counts": partial(overdispersed, kind="counts", cause=True),
    "3 × 3, strong, shares of 1,500": strong_shares,
    "one cell": single_cell,
    "one cell, two-sided": partial(single_cell, two_sided=True),
    **{
        f"paper's design, pass/fail, n = {n}": partial(paper_design, n=n, reading="pass/fail")
        for n in (100, 200, 500)
    },
}
