"""A user's file in, labelled arrays out."""

from app.tables.errors import TableError
from app.tables.layout import Layout
from app.tables.limits import Limits
from app.tables.table import Column, Known, Notice, Preview, QualityTable, Table, preview

__all__ = [
    "Column",
    "Known",
    "Layout",
    "Limits",
    "Notice",
    "Preview",
    "QualityTable",
    "Table",
    "TableError",
    "preview",
]
