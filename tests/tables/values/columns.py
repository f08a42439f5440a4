"""One column of text, read beside others."""

from linecause.tables import Layout, Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.any_format import load_sheet
from linecause.tables.values.numbers import Numbers
from tests.tables import exports as e


def reader(columns, delimiter=",", **layout):
    """The numbers of a file with these columns, and the notes that reading them adds to."""
    if isinstance(columns, dict):
        rows = zip(*columns.values(), strict=True)
        rows = [["id", *columns], *([f"P{i}", *row] for i, row in enumerate(rows))]
        columns = e.text_of(rows, delimiter=delimiter).encode()
    notes, layout = Notes(), Layout(**layout)
    return Numbers(load_sheet(columns, layout, Limits(), notes)[0], layout), notes
