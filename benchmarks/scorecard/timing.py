"""Times the fit alone on real files."""

import math
import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.figures import timed
from benchmarks.scenarios import single_cell
from benchmarks.scorecard.rows import Measure, Row
from linecause.engine import Diagnosis, Products, Settings, diagnose
from linecause.tables import Layout, read_file

QUALITY = {
    "die-casting.xlsx": "passorfail",
    "ai4i.csv": "Machine failure",
    "test-bench.csv.gz": "y",
    "kiln.csv": "quality",
}
ENOUGH_SECONDS = 3.0
"""A quick fit is repeated for this long, and its median time is taken."""


@dataclass(frozen=True)
class Timed:
    seconds: float
    result: Diagnosis


def _fit(products: Products) -> Timed:
    diagnose(single_cell(np.random.default_rng(0)).products, Settings())  # Loads what a fit needs.
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS:
        seconds, result = timed(diagnose, products, Settings())
        times.append(seconds)
    return Timed(statistics.median(times), result)


def _explained(_: Products, fit: Timed) -> float:
    return fit.result.validation.explained if fit.result.validation else math.nan


def _causes(_: Products, fit: Timed) -> int:
    return sum(each.status == "cause" for each in fit.result.findings)


MEASURES = (
    Measure("seconds", lambda _, fit: fit.seconds, "lower", "seconds"),
    Measure("explained", _explained, "higher", "share"),
    Measure("causes", _causes, None, "count"),
)


def _row(path: Path, quality: str) -> Row:
    return Row(
        path.name,
        build=lambda *_: read_file(path, Layout(quality=quality)).products,
        measures=MEASURES,
        runs=1,
        fit=_fit,
        files=(path.name,),
    )


def time_rows(folder: Path) -> list[Row]:
    return [_row(folder / name, quality) for name, quality in QUALITY.items()]
