"""Tells a column that counts the samples of a trace from one that numbers stages."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.formats.sheet import Labels, Sheet
from linecause.tables.joining.keys import holds_labels, holds_words
from linecause.tables.values.trace_shapes import FEWEST_READINGS

_SAMPLES = frozenset(
    "t sample samples tick frame scan point index idx messpunkt abtastung muestra".split()  # noqa: SIM905
)
_STEPS = frozenset({"step", "schritt"})
"""The words for a stage that a logger uses for its samples too."""
_MANY = 20
"""A line may have fewer steps than this with the same sensors, and readings that carry over."""
_SMOOTH = 0.8
"""The correlation of successive readings along a curve."""
_CHANGING = 0.25
"""Text that changes on this share of rows names tools or operations, and no phase of a cycle."""


def sample_counter(
    sheet: Sheet, ids: Labels, names: Sequence[str], tagged: bool, plain_only: bool = False
) -> str | None:
    """The first of `names` that counts each product's samples, judged by the longest product.

    `tagged`: each sample has a row for each tag. `plain_only`: only by its name or a start at 0,
    which any later file shows too.
    """
    lengths = ids.counts()
    if lengths.max(initial=0) < FEWEST_READINGS:
        return None
    rows = np.flatnonzero(ids.codes == lengths.argmax())
    for name in names:
        words = set(vocab.words(name))
        if not holds_labels(sheet, name) or (words & vocab.STAGES) - _STEPS:
            continue
        values = _numbers(sheet, name, rows)
        counts = np.unique(values)
        if len(counts) < (FEWEST_READINGS if tagged else len(rows)) or not _counts_up(counts):
            continue
        if vocab.is_time(name) or words & _SAMPLES:
            return name
        others, in_turn = [n for n in names if n != name], rows[np.argsort(values, kind="stable")]
        if not tagged and any(_names_steps(sheet, other, in_turn) for other in others):
            continue
        if counts[0] == 0:
            return name
        if not (plain_only or tagged) and len(counts) >= _MANY:
            # Products that are scrapped on the way are few, but cycles seldom last equally long.
            uneven = np.mean(lengths == lengths.max()) < 0.5
            if uneven or _are_curves(sheet, others, in_turn):
                return name
    return None


def _numbers(sheet: Sheet, name: str, rows: Ints) -> Floats:
    text = sheet.text(name, rows).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False).to_numpy()


def _counts_up(counts: Floats) -> bool:
    """From 1 by ones, or from 0 by any even step, as milliseconds do. A few may be missing."""
    steps = np.diff(counts)
    usual = 1 if counts[0] == 1 else np.median(steps)
    return bool(counts[0] in (0, 1) and np.mean(steps == usual) > 0.9)


def _names_steps(sheet: Sheet, name: str, rows: Ints) -> bool:
    if not holds_words(sheet, name):
        return False
    return sheet.text(name, rows).rle().len() > 1 + _CHANGING * len(rows)


def _are_curves(sheet: Sheet, names: Sequence[str], rows: Ints) -> bool:
    readings = (_numbers(sheet, name, rows) for name in names)
    serial = [np.corrcoef(v[:-1], v[1:])[0, 1] for v in readings if np.ptp(v) > 0]
    return bool(serial) and bool(np.median(np.nan_to_num(serial)) >= _SMOOTH)
