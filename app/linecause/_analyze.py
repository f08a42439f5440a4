"""Files or data frames in, a diagnosis out."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from linecause import engine, tables
from linecause._diagnose import keys_of
from linecause._frames import Frame, column_name, read_frame
from linecause._result import Diagnosis, fit
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import listed
from linecause.service.datasets.file_names import distinct_names
from linecause.tables.basis.layout_keys import COLUMN_KEYS, SPECIFICATION_KEYS

_LIST_KEYS = ("covariates", "candidates", "outcomes", "categorical", "ignore", "stages")


@dataclass(frozen=True)
class _Given:
    sources: tables.Sources
    title: str
    frames: list[Frame]


def analyze(
    source: Any,
    *,
    quality: Any = None,
    layout: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Diagnosis:
    """Find what is behind the quality in files or data frames.

    Args:
        source: A path, a pandas or Polars frame, a list of them, or a dict of them by name. They
            are read and joined as `linecause analyze` does it.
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
    limits = tables.Limits.from_environment()
    try:
        given = _gather(source)
        table = _read(given, laid_out, limits)
    except OSError as error:
        raise _unreadable(error.filename or "source", error) from None
    except tables.TableError as error:
        example = json.dumps(error.layout, ensure_ascii=False)
        hint = f" For example: layout={example}" if error.layout else ""
        raise engine.InputError(error.code, error.message + hint) from None
    notices = [notice for frame in given.frames for notice in frame.warnings]
    notices += [*table.warnings, *table.assumptions]
    cautions = [Caution(code=n.code, message=n.message, serious=n.serious) for n in notices]
    return fit(table.products, asked, given.title, cautions)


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
            if isinstance(value, tuple) or key not in SPECIFICATION_KEYS:
                keys[key] = column_name(value)
    return tables.Layout.from_dict(keys)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _gather(source: Any) -> _Given:
    if isinstance(source, Mapping):
        labels, items = list(source), list(source.values())
        names = list(map(column_name, labels))
        if "" in names or len(set(names)) < len(names):
            raise engine.InputError("invalid_argument", "Each table needs a name of its own.")
    elif isinstance(source, list | tuple | Iterator):
        items = list(source)
        labels = list(range(len(items)))
        names = distinct_names(
            [
                str(Path(item).absolute()) if _is_path(item) else f"table {number}"
                for number, item in enumerate(items, 1)
            ]
        )
    elif _is_path(source):
        return _Given(_path_source(source), Path(source).name, [])
    else:
        frame = read_frame(source)
        return _Given(frame.parquet, "Data frame", [frame])
    if not items:
        raise engine.InputError("invalid_argument", "source holds no table.")
    sources: dict[str, tables.Source] = {}
    frames = []
    for name, label, item in zip(names, labels, items, strict=True):
        if _is_path(item):
            sources[name] = _path_source(item)
        else:
            frames.append(read_frame(item, f"source[{label!r:.80}]"))
            sources[name] = frames[-1].parquet
    return _Given(sources, listed(names), frames)


def _path_source(given: str | os.PathLike[str]) -> tables.Source:
    path = Path(given).expanduser()
    try:
        # A pipe can be read only once, and reading goes through a file more than once.
        return path if path.is_file() or path.is_dir() else path.read_bytes()
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: object, error: Exception) -> engine.InputError:
    reason = getattr(error, "strerror", error)
    return engine.InputError("invalid_path", f"{path!s:.200}: {reason}.")


def _read(given: _Given, layout: tables.Layout, limits: tables.Limits) -> tables.Table:
    table = tables.read_file(given.sources, layout, limits=limits)
    # Only now is it known which of the frames' categories are quality, ids or stages.
    categories = {name for frame in given.frames for name in frame.categories}
    if isinstance(given.sources, Mapping):
        categories |= {
            f"{name} | {column}"
            for name, source in given.sources.items()
            for frame in given.frames
            if source is frame.parquet
            for column in frame.categories
        }
    numbered = [c.name for c in table.columns if c.kind == "reading" and c.name in categories]
    numbered = [name for name in numbered if name != table.layout.quality]
    if not numbered or layout.categorical is not None:
        return table
    categorical = [*(table.layout.categorical or ()), *numbered]
    return tables.read_file(given.sources, layout.but(categorical=categorical), limits=limits)
