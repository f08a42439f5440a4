"""A data frame as a Parquet file in memory, so that one reader serves files and frames alike."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl

from linecause.engine import InputError
from linecause.tables import Notice
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.native import refusing
from linecause.tables.formats.sheet import name_columns


@dataclass(frozen=True)
class Frame:
    parquet: bytes
    categories: frozenset[str]
    """The columns whose type says that they are categories, even if they hold numbers."""
    warnings: list[Notice]


def read_frame(given: Any, what: str = "source") -> Frame:
    """`what` is how a refusal calls it."""
    the_frame = "The data frame" if what == "source" else f"The data frame {what}"
    # Each library has errors of its own, and a lazy frame runs the caller's code only now.
    with refusing(f"{the_frame} cannot be read", Exception):
        found = _columns(given)
    if found is None:
        raise InputError(
            "invalid_argument",
            f"{what} must be a path, or a pandas or Polars frame, and is a {type(given).__name__}. "
            "For arrays, use linecause.diagnose.",
        )
    if not found or not len(found[0][1]):
        raise InputError("empty_file", f"{the_frame} is empty.")
    notes, file = Notes(), io.BytesIO()
    names = name_columns([column_name(label) for label, _, _ in found], notes)
    named = dict(zip(names, found, strict=True))
    with refusing(f"{the_frame} cannot be read", pl.exceptions.PolarsError):
        columns = {name: column for name, (_, column, _) in named.items()}
        pl.DataFrame(columns).write_parquet(file, compression="lz4", statistics=False)
    categories = frozenset(name for name, (_, _, is_category) in named.items() if is_category)
    return Frame(file.getvalue(), categories, notes.warnings)


def column_name(label: object) -> str:
    """Several levels are joined as a header of two rows is: `F3 | force`."""
    if not isinstance(label, tuple):
        return str(label)
    levels = (str(level) for level in label if level is not None and level == level)
    return " | ".join(level for level in levels if level and not level.startswith("Unnamed: "))


def _columns(given: Any) -> list[tuple[object, pl.Series, bool]] | None:
    """Each one's label, its values, and whether they are categories. None if it is no frame."""
    if nw.dependencies.is_pandas_like_dataframe(given):
        # Column by column, since converting the whole needs PyArrow and one type a column.
        return [
            (
                label,
                _from_pandas(column),
                column.dtype.name == "category" and not column.dtype.ordered,
            )
            for label, column in [*_index(given), *given.items()]
        ]
    frame = nw.from_native(given, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    return [
        (
            column.name,
            _from_objects(column.to_list()) if column.dtype == pl.Object else column,
            column.dtype in (pl.Categorical, pl.Enum),
        )
        for column in frame.to_polars()
    ]


def _index(frame: Any) -> Iterator[tuple[object, Any]]:
    """Its levels, but for bare row numbers and what is a column as well."""
    taken = set(map(column_name, frame.columns))
    for place, label in enumerate(frame.index.names):
        level = frame.index.get_level_values(place)
        if label is None and level.dtype.kind in "iuf" and place == frame.index.nlevels - 1:
            continue
        if label is None:
            dated = level.inferred_type in ("datetime64", "datetime", "date", "period")
            # Rows that share an id would be taken for one product.
            label = "time" if dated else "id" if level.is_unique else f"level {place + 1}"
        if column_name(label) not in taken:
            taken.add(column_name(label))
            yield label, level.to_series()


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.name.startswith("period"):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        values = column.to_numpy()
        return pl.Series(
            values.astype(float) if values.dtype in (np.half, np.longdouble) else values
        )
    if column.dtype.name in ("Float32", "float[pyarrow]"):
        return pl.Series(column.to_numpy(dtype=np.float32, na_value=np.nan))
    blanks = column.isna().tolist()
    values = column.astype(object).tolist()
    return _from_objects([None if blank else v for v, blank in zip(values, blanks, strict=True)])


def _from_objects(values: list[Any]) -> pl.Series:
    """Numbers or durations if all are, and else text, as a file would have it."""
    kinds: set[Any] = set(map(type, values)) - {type(None)}
    if kinds and all(issubclass(kind, timedelta) for kind in kinds):
        ticks = [None if v is None else round(v.total_seconds() * 1e6) for v in values]
        return pl.Series(ticks, dtype=pl.Int64).cast(pl.Duration("us"))
    numbers = bool not in kinds and all(issubclass(kind, Real | Decimal) for kind in kinds)
    # A float cannot hold every digit of a long serial number.
    if numbers and not any(isinstance(v, Integral) and abs(int(v)) > 1e15 for v in values):
        return pl.Series([None if v is None else float(v) for v in values], dtype=pl.Float64)
    return pl.Series([None if v is None else _text(v) for v in values], dtype=pl.String)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        moment = value.astimezone(UTC) if value.tzinfo else value
        return moment.isoformat(" ", "microseconds")
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).encode(errors="replace").decode()
