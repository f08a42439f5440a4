"""One small simulated line, written out in each shape and format that a plant might use."""

import csv
import gzip
import io
import json
from dataclasses import asdict
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from linecause.tables import Layout, TableError, read_file

N = 40
VARIABLES = ("force", "roll gap", "temp")
STAGES = ("F1", "F2", "F10")

_rng = np.random.default_rng(5)
X = np.round(_rng.normal(size=(N, 3, 3)) * [[900], [0.3], [12]] + [[12_000], [4], [950]], 2)
AMBIENT = np.round(_rng.normal(21, 3, N), 1)
WIDTH = np.round(1250 + 4 * X[:, 1, 1] + _rng.normal(size=N), 2)
IDS = [f"{7 + 3 * i:05}" for i in range(N)]
GRADES = [str(grade) for grade in _rng.choice(["Süd", "B2"], N)]
TIMES = [datetime(2026, 3, 11, 6, 5) + timedelta(minutes=170 * i) for i in range(N)]
LOTS = [f"H{i // 5}" for i in range(N)]


def _about(i):
    labels = {"coil": IDS[i], "time": TIMES[i], "heat": LOTS[i], "grade": GRADES[i]}
    return labels | {"ambient": float(AMBIENT[i])}


def wide(name="{stage}.{variable}", stages=STAGES):
    return [
        _about(i)
        | {
            name.format(stage=stage, variable=variable): float(X[i, v, s])
            for s, stage in enumerate(stages)
            for v, variable in enumerate(VARIABLES)
        }
        | {"quality": float(WIDTH[i])}
        for i in range(N)
    ]


def by_stage(offsets=(0,)):
    return [
        _about(i)
        | {"stand": stage}
        | {variable: float(X[i, v, s] + offset) for v, variable in enumerate(VARIABLES)}
        | {"quality": float(WIDTH[i])}
        for i in range(N)
        for s, stage in enumerate(STAGES)
        for offset in offsets
    ]


def traces():
    return by_stage(offsets=(-1, 0.25, 0.75))


def long():
    return [
        _about(i)
        | {"stand": stage, "variable": variable, "value": float(X[i, v, s])}
        | {"quality": float(WIDTH[i])}
        for i in range(N)
        for s, stage in enumerate(STAGES)
        for v, variable in enumerate(VARIABLES)
    ]


def tagged():
    """A historian's dump, where quality and a covariate are tags like any other."""
    labels = ("coil", "time", "heat", "grade")
    return [
        {key: row[key] for key in labels} | {"tag": tag, "value": value}
        for row in wide()
        for tag, value in row.items()
        if tag not in labels
    ]


SHAPES = [wide, by_stage, traces, long, tagged]


def grid(records):
    return [list(records[0]), *(list(record.values()) for record in records)]


def table_of(columns):
    """A header and rows, from arrays by name."""
    return [list(columns), *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]


def without(records, *names):
    return [{key: value for key, value in row.items() if key not in names} for row in records]


def with_columns(records, **columns):
    return [row | {k: _plain(v[i]) for k, v in columns.items()} for i, row in enumerate(records)]


def _plain(value):
    return value.item() if isinstance(value, np.generic) else value


def text_of(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return out.getvalue()


def workbook(**sheets):
    out = io.BytesIO()
    options = {"in_memory": True, "default_date_format": "dd/mm/yyyy hh:mm"}
    with xlsxwriter.Workbook(out, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
    return out.getvalue()


def as_csv(records):
    return text_of(grid(records)).encode()


def as_tsv_gzip(records):
    return gzip.compress(text_of(grid(records), delimiter="\t").encode())


def as_excel(records):
    return workbook(data=grid(records))


def as_parquet(records):
    out = io.BytesIO()
    pl.DataFrame(records, infer_schema_length=None).write_parquet(out)
    return out.getvalue()


def as_json(records):
    return json.dumps(records, default=datetime.isoformat, indent=1).encode()


def as_json_lines(records):
    return "\n".join(json.dumps(row, default=datetime.isoformat) for row in records).encode()


FORMATS = [as_csv, as_tsv_gzip, as_excel, as_parquet, as_json, as_json_lines]


def read(source, quality_source=None, **layout):
    """Reads records, text or bytes, and checks that the layout in the reply reads the same."""
    source, quality_source = _as_bytes(source), _as_bytes(quality_source)
    table = read_file(source, Layout(**layout), quality_source=quality_source)
    returned = Layout.from_dict(json.loads(json.dumps(table.layout.to_dict())))
    again = read_file(source, returned, quality_source=quality_source)
    assert again.layout == table.layout
    assert_same(again.products, table.products)
    return table


def refusal(source, quality_source=None, **layout):
    with pytest.raises(TableError) as caught:
        read_file(_as_bytes(source), Layout(**layout), quality_source=_as_bytes(quality_source))
    return caught.value


def _as_bytes(source):
    if isinstance(source, list):
        return as_csv(source) if isinstance(source[0], dict) else text_of(source).encode()
    return source.encode() if isinstance(source, str) else source


def said(table):
    """The messages of a table by code."""
    messages = {}
    for note in table.warnings + table.assumptions:
        messages[note.code] = messages.get(note.code, "") + note.message
    return messages


def assert_same(a, b):
    assert (a.variables, a.stages) == (b.variables, b.stages)
    for field in ("x", "time", "group", "ids", "covariates", "outcomes", "headers", "ordered"):
        np.testing.assert_equal(getattr(a, field), getattr(b, field), field)
    assert a.guessed_outcomes == b.guessed_outcomes
    np.testing.assert_equal(list(map(vars, a.columns)), list(map(vars, b.columns)))
    np.testing.assert_equal(asdict(a.quality), asdict(b.quality))


def assert_is_the_line(products, x=X):
    assert (products.variables, products.stages) == (VARIABLES, STAGES)
    np.testing.assert_allclose(products.x, x, rtol=1e-13)
    np.testing.assert_array_equal(products.quality.values, WIDTH)
    assert (list(products.ids), list(products.group)) == (IDS, LOTS)
    assert products.time.tolist() == TIMES
    found = beside(products) | dict(products.covariates)
    np.testing.assert_equal(found, {"grade": GRADES, "ambient": AMBIENT})


def beside(products):
    """The candidates outside the grid, by name."""
    return {column.name: column.values for column in products.columns}
