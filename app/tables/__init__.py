"""A user's file in, labelled arrays out."""

from app.tables.arrays import read_arrays, read_quality_arrays
from app.tables.body import Arrays, QualityArrays, parse_arrays
from app.tables.errors import Contents, TableError
from app.tables.layout import Layout
from app.tables.limits import Limits
from app.tables.nesting import check_nesting, parse_layout, parse_object
from app.tables.reading import read_file, read_more, read_quality
from app.tables.source import Source
from app.tables.table import Column, Known, Notice, Preview, QualityTable, Table, preview

__all__ = [
    "Arrays",
    "Column",
    "Contents",
    "Known",
    "Layout",
    "Limits",
    "Notice",
    "Preview",
    "QualityArrays",
    "QualityTable",
    "Source",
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
