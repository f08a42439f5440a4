"""From an upload to a table. These block, so routes call them on a thread."""

import mmap
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from linecause import tables
from linecause.service.basis.config import Config
from linecause.service.basis.problems import Problem, invalid_request
from linecause.service.datasets.uploads import Upload
from linecause.tables import Known, QualityTable, Table
from linecause.tables.assembly.array_body import check_body
from linecause.tables.assembly.gaps import as_events
from linecause.tables.pipeline import read_events

_FIRST_CHARACTER = re.compile(rb"(?:\xef\xbb\xbf)?\s*(.?)", re.DOTALL)


@dataclass(frozen=True)
class NamedTable:
    table: Table
    name: str | None


def read_new(upload: Upload, config: Config) -> NamedTable:
    """A new dataset: files with an optional layout, or JSON arrays."""
    _check_parts(upload, ("quality_file", "layout", "name"))
    if upload.is_json:
        arrays = tables.parse_arrays(upload.files[0].path, config.limits)
        return NamedTable(tables.read_arrays(arrays, limits=config.limits), arrays.name)
    fields = dict(upload.fields)
    layout = tables.parse_layout(fields.get("layout", ""))
    table = tables.read_file(
        upload.sources, layout, quality_source=upload.quality_file, limits=config.limits
    )
    return NamedTable(table, fields.get("name") or upload.title)


def read_more(upload: Upload, known: Known, config: Config, *, events: bool = False) -> Table:
    """Products of a dataset's form: files, JSON rows or JSON arrays."""
    _check_parts(upload, ("quality_file",))
    source = upload.files[0].path
    if upload.is_json and _holds_array(source, "x"):
        arrays = tables.parse_arrays(source, config.limits)
        table = tables.read_arrays(arrays, known=known, limits=config.limits)
        return as_events(table) if events else table
    return (read_events if events else tables.read_more)(
        upload.sources, known, quality_source=upload.quality_file, limits=config.limits
    )


def read_quality(upload: Upload, known: Known, config: Config) -> QualityTable:
    """Quality values by product id: a file, JSON rows or JSON arrays."""
    _check_parts(upload, ())
    if len(upload.files) > 1:
        raise _refusal("file", "Sent more than once; quality comes in one file at a time")
    source = upload.files[0].path
    if upload.is_json and _holds_array(source, "y"):
        return tables.read_quality_arrays(_quality_arrays(source, config), known)
    return tables.read_quality(source, known, limits=config.limits)


def _quality_arrays(source: Path, config: Config) -> tables.QualityArrays:
    text = source.read_bytes()
    tables.check_nesting(text, config.limits)
    check_body(text.decode(errors="replace"), config.limits)
    try:
        return tables.QualityArrays.model_validate_json(text)
    except ValidationError as error:
        raise invalid_request(error.errors()) from None


def _check_parts(upload: Upload, optional: Collection[str]) -> None:
    sent = ["quality_file"] * bool(upload.quality_file) + [name for name, _ in upload.fields]
    for name in sent:
        if name not in optional:
            known = ", ".join(["file", *optional])
            raise _refusal(name, f"Unknown part; this route takes {known}")
        if sent.count(name) > 1:
            raise _refusal(name, "Sent more than once")
    if not upload.files:
        raise _refusal("file", "Field required")


def _refusal(part: str, message: str) -> Problem:
    return invalid_request([{"type": "form", "loc": ("body", part), "msg": message}])


def _holds_array(source: Path, key: str) -> bool:
    """Whether the JSON is an object with a list under `key`, which no row of a table is."""
    if not source.stat().st_size:
        return False
    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        first = _FIRST_CHARACTER.match(text[:1000])
        if first is None or first[1] != b"{":
            return False
        return re.search(rb'"%b"\s*:\s*\[' % key.encode(), text) is not None
