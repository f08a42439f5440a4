"""A file or a data frame in, a diagnosis out."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from linecause import engine, tables
from linecause._diagnose import keys_of
from linecause._frames import Frame, column_name, read_frame
from linecause._result import Diagnosis, fit
from linecause.engine.schema.result import Caution
from linecause.tables.basis.layout_keys import COLUMN_KEYS

_LIST_KEYS = ("covariates", "candidates", "outcomes", "categorical", "ignore", "stages")


def analyze(
    source: Any,
    *,
    quality: Any = None,
    layout: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Diagnosis:
    """Find what is behind the quality in a file or a data frame.

    Args:
        source: A path, or a pandas or Polars frame. It is read as `linecause analyze` reads a file.
        quality: The quality column, where its name does not make it plain.
        layout: The keys of the HTTP API's `layout` object. `quality` overrides the key of its name.
        settings: The keys of the HTTP API's `settings` object.

    Returns:
        The diagnosis. Its `warnings` include what reading warned of and what it assumed.

    Raises:
        InputError: The source, the layout or the settings cannot be used.
    """
    asked = engine.Settings.from_dict(keys_of("settings", settings))
    laid_out = _layout(
        keys_of("layout", layout) | ({} if quality is None else {"quality": quality})
    )
    limits, notices = tables.Limits.from_environment(), []
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            table, title = _read_path(path, laid_out, limits), path.name
        else:
            frame = read_frame(source)
            table, title, notices = _read(frame, laid_out, limits), "Data frame", frame.warnings
    except tables.TableError as error:
        example = json.dumps(error.layout, ensure_ascii=False)
        hint = f" For example: layout={example}" if error.layout else ""
        raise engine.InputError(error.code, error.message + hint) from None
    notices = [*notices, *table.warnings, *table.assumptions]
    cautions = [Caution(code=notice.code, message=notice.message) for notice in notices]
    return fit(table.products, asked, title, cautions)


def _layout(keys: dict[str, Any]) -> tables.Layout:
    """A frame's columns may go by numbers and tuples, and be listed in any collection."""
    for key, value in keys.items():
        if key in _LIST_KEYS and not isinstance(value, Mapping | str | None):
            keys[key] = list(map(column_name, value if hasattr(value, "__len__") else [value]))
        elif key in COLUMN_KEYS and value is not None:
            if hasattr(value, "__len__") and not isinstance(value, str | tuple):
                raise engine.InputError(
                    "invalid_argument",
                    f"{key} must be the name of a column, and is a {type(value).__name__}.",
                )
            if isinstance(value, tuple) or not key.endswith("_limit"):
                keys[key] = column_name(value)
    return tables.Layout.from_dict(keys)


def _read_path(path: Path, layout: tables.Layout, limits: tables.Limits) -> tables.Table:
    try:
        # A pipe can be read only once, and reading goes through a file more than once.
        source = path if path.is_file() else path.read_bytes()
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    try:
        return tables.read_file(source, layout, limits=limits)
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> engine.InputError:
    reason = getattr(error, "strerror", error)
    return engine.InputError("invalid_path", f"{path!s:.200}: {reason}.")


def _read(frame: Frame, layout: tables.Layout, limits: tables.Limits) -> tables.Table:
    table = tables.read_file(frame.parquet, layout, limits=limits)
    # Only now is it known which of the frame's categories are quality, ids or stages.
    numbered = [c.name for c in table.columns if c.kind == "reading" and c.name in frame.categories]
    numbered = [name for name in numbered if name != table.layout.quality]
    if not numbered or layout.categorical is not None:
        return table
    categorical = [*(table.layout.categorical or ()), *numbered]
    return tables.read_file(frame.parquet, layout.but(categorical=categorical), limits=limits)
