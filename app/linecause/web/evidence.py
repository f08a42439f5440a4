"""One cell's evidence: what the diagnosis says of it, and the products behind that."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine import quality_bands
from linecause.engine.products import Ints, Products
from linecause.engine.response import observed
from linecause.engine.result import Cause, Cell, CellName, Diagnosis, Suspect
from linecause.engine.wording import cell_words
from linecause.web.charts.against import band_bars, scatter
from linecause.web.charts.over_time import Series, over_time, trend_window
from linecause.web.charts.plot import Plot
from linecause.web.wording import quality_words


@dataclass(frozen=True)
class Evidence:
    cell: Cell
    cause: Cause | None
    suspect: Suspect | None
    unit: str | None
    against: Plot | None
    """None where the cell has no usable reading."""
    over_time: Plot
    window: int
    n_missing: int
    n_glitches: int


def cell_evidence(diagnosis: Diagnosis, products: Products, name: CellName) -> Evidence:
    """`products` are those of the fit; they need hold no cell but this one."""
    rows = _production_order(products)
    i, j = products.variables.index(name.variable), products.stages.index(name.stage)
    recorded = products.x[rows, i, j]
    low, high = _usual_range(diagnosis, name)
    glitch = (recorded < low) | (recorded > high)
    readings = np.where(glitch, np.nan, recorded)

    def about(item: CellName) -> bool:
        return (item.variable, item.stage) == (name.variable, name.stage)

    cause = next(filter(about, diagnosis.causes), None)
    suspect = next(filter(about, diagnosis.suspects), None)
    quality = _quality_series(diagnosis, products, rows)
    words = quality_words(diagnosis, products.quality)
    against = None
    if np.isfinite(readings).any():
        bands = cause.bands if cause else quality_bands(readings, products.quality.take(rows))
        if bands and words.is_share:
            against = band_bars(bands, diagnosis.data.mean_quality, words)
        elif bands:
            against = scatter(readings, quality.values, bands, (low, high), words)
    unit = products.units.get(name.variable)
    label = cell_words(name) + (f" ({unit})" if unit else "")
    return Evidence(
        cell=next(filter(about, diagnosis.cells)),
        cause=cause,
        suspect=suspect,
        unit=unit,
        against=against,
        over_time=over_time(
            [Series(label, "reading", readings), quality],
            _times(products, rows),
            suspect.position if suspect else None,
        ),
        window=trend_window(len(rows)),
        n_missing=int(np.isnan(recorded).sum()),
        n_glitches=int(glitch.sum()),
    )


def quality_over_time(diagnosis: Diagnosis, products: Products) -> Plot:
    rows = _production_order(products)
    series = _quality_series(diagnosis, products, rows)
    return over_time([series], _times(products, rows), None, height=160)


def _times(products: Products, rows: Ints) -> NDArray[Any] | None:
    return None if products.time is None else products.time[rows]


def _production_order(products: Products) -> Ints:
    """The rows that were analysed, earliest first."""
    rows = np.flatnonzero(np.isfinite(products.quality.values))
    return rows if products.time is None else rows[np.argsort(products.time[rows], kind="stable")]


def _usual_range(diagnosis: Diagnosis, name: CellName) -> tuple[float, float]:
    i = [variable.name for variable in diagnosis.variables].index(name.variable)
    j = [stage.name for stage in diagnosis.stages].index(name.stage)
    low, high = diagnosis.model.low[i][j], diagnosis.model.high[i][j]
    # The model's range went through standardising and back, so its ends may be off by rounding.
    slack = 1e-6 * (high - low) + 1e-12 * abs(high)
    return low - slack, high + slack


def _quality_series(diagnosis: Diagnosis, products: Products, rows: Ints) -> Series:
    words = quality_words(diagnosis, products.quality)
    values, weights = observed(products.quality.take(rows))
    return Series(words.name, "trend", values, words.value, weights, not words.is_share)
