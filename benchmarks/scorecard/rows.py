"""What the scorecard is made of: sections of rows, each with its lines and its measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.random import Generator

import linecause
from benchmarks.replications import seed_of
from linecause.engine import Diagnosis, Settings, diagnose


@dataclass(frozen=True)
class Measure:
    name: str
    of: Callable[[Any, Any], float]
    """From a line and the result of its fit. NaN where it does not apply."""
    better: Literal["higher", "lower"] | None
    unit: Literal["yes/no", "share", "count", "seconds"] = "yes/no"
    """A run with no result is a "no", and is left out of the other units' means."""
    detail: bool = False
    """Always saved, but shown only on request."""
    among: Callable[[Any, Any], float] | None = None
    """Makes a share a ratio of sums over the runs: `of` counts the part, and this the whole. For a
    run with no result, the part is 0 and this is given None."""

    @property
    def whole(self) -> str:
        """The name under which `among` is recorded."""
        return f"{self.name}, among"


@dataclass(frozen=True)
class FrameLine:
    """A line as a user would bring it, so that the reader is judged with the engine."""

    frame: pl.DataFrame
    layout: dict[str, Any]
    columns: frozenset[str] = frozenset()
    """The whole cause."""
    description: str = ""

    def found_in(self, names: set[str]) -> bool:
        return self.columns <= names


def fit_line(line: Any, **settings: Any) -> Diagnosis:
    """Of a `FrameLine`, or of anything that has `products`."""
    if isinstance(line, FrameLine):
        return linecause.analyze(line.frame, layout=line.layout, settings=settings)
    return diagnose(line.products, Settings(**settings))


def first_findings(_: Any, result: Diagnosis) -> str:
    found = [f"{each.status} {each.kind} {' × '.join(each.columns)}" for each in result.findings]
    return "got " + ("; ".join(found[:4]) or "no finding")


@dataclass(frozen=True)
class Row:
    name: str
    build: Callable[[int, int], Any]
    """From the seed and the run's number to its line."""
    measures: tuple[Measure, ...]
    runs: int
    fit: Callable[..., Any] = fit_line
    explain: Callable[[Any, Any], str] = first_findings
    """What to say of the result of a failing run."""
    files: tuple[str, ...] = ()
    """A label for each run, where the runs are given files and not draws."""

    def runs_at(self, scale: float) -> int:
        runs = math.ceil(round(self.runs * scale, 6))
        return min(runs, len(self.files)) if self.files else runs


@dataclass(frozen=True)
class Section:
    name: str
    rows: list[Row] = field(default_factory=list)
    peers: tuple[str, ...] = ()
    """The learners that can be set beside it."""
    alone: bool = False
    """Whether its runs must have the machine to themselves."""
    shortlist: int = 0
    """If set, a peer names so many columns, and is right if any of them is true."""

    def key(self, row: Row) -> str:
        return f"{self.name}: {row.name}"


def drawn(
    name: str,
    make: Callable[[Generator], Any],
    measures: tuple[Measure, ...],
    runs: int,
    stream: tuple[object, ...] = (),
) -> Row:
    """A row of simulated lines. Its random numbers follow from `stream`, or else from its name."""

    def build(seed: int, run: int) -> Any:
        return make(np.random.default_rng(seed_of(run, seed, *(stream or [name]))))

    return Row(name, build, measures, runs)
