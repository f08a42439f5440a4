"""A user's file in, labelled arrays out."""

from linecause.tables.assembly.array_body import Arrays, QualityArrays, parse_arrays
from linecause.tables.assembly.from_arrays import read_arrays, read_quality_arrays
from linecause.tables.basis.errors import Contents, TableError
from linecause.tables.basis.known import DatasetColumn, Known
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import (
    Column,
    Notice,
    Preview,
    QualityTable,
    Table,
    preview,
)
from linecause.tables.formats.decoding import Source
from linecause.tables.formats.sources import Sources
from linecause.tables.formats.strict_json import check_nesting, parse_layout, parse_object
from linecause.tables.pipeline import read_file, read_more, read_quality

__all__ = [
    "Arrays",
    "Column",
    "Contents",
    "DatasetColumn",
    "Known",
    "Layout",
    "Limits",
    "Notice",
    "Preview",
    "QualityArrays",
    "QualityTable",
    "Source",
    "Sources",
    "Table",
    "TableError",
    "check_nesting",
    "parse_arrays",
    "parse_layout",
    "parse_object",
    "preview",
    "read_arrays",
    "read_file",
    "read_more",
    "read_quality",
    "read_quality_arrays",
]
