"""A layout that a reply suggests must be one that works."""

import pytest

from tests.tables import exports as e


def with_last(name, *values):
    rows = e.wide()
    for row, value in zip(reversed(rows), values, strict=False):
        row[name] = value
    return rows


REFUSED = {
    "a word": (with_last("F1.force", "see log"), "missing"),
    "a code among durations": (
        e.with_columns(e.wide(), **{"F1.temp": ["0:12:02", "0:09:40", "0:10:00", -1] * 10}),
        "missing",
    ),
    "an impossible date": (with_last("time", "2026-02-30 08:00", "later"), "missing"),
    "the order of dates": (
        e.with_columns(e.wide(), time=["01/02/2026", "02/01/2026"] * 20),
        "date_order",
    ),
    "the decimal mark": (
        "F1.a;F2.a;quality\n" + "".join(f"1,{i}34;{i};{i % 4}\n" for i in range(9)),
        "decimal",
    ),
    "many words": (
        [row | {"coil": f"{n}{row['coil']}"} for n in "12" for row in e.wide()]
        + [e.wide()[0] | {"coil": f"3{i}", "F1.force": f"note {i}"} for i in range(25)],
        "ignore",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_layout_of_a_refusal_reads_the_file(case):
    source, key = REFUSED[case]
    error = e.refusal(source)
    assert key in error.layout
    assert len(e.read(source, **error.layout).products.x) >= 9


@pytest.mark.parametrize("form", ["week {0:%W}, day {0:%j}, {0:%H}h", "{0:%Y-%m-%d} 31:{0:%H}"])
def test_times_that_cannot_be_read_are_not_offered_as_missing(form):
    error = e.refusal(e.with_columns(e.wide(), time=list(map(form.format, e.TIMES))), time="time")
    assert (error.code, error.row, error.layout) == ("not_a_date", 2, {})


def test_the_layout_of_each_notice_reads_the_file():
    rows = e.with_columns(with_last("F1.temp", 9999, 6000), time=["04/07/2025 08:00"] * e.N)
    source = e.workbook(a=e.grid(rows))
    table = e.read(source)
    hints = {
        note.key: note.layout
        for note in table.warnings + table.assumptions
        if note.key in ("missing", "date_order") and note.layout
    }
    assert len(hints) == 2
    for key, hint in hints.items():
        assert (
            getattr(e.read(source, **hint).layout, key) == hint[key] != getattr(table.layout, key)
        )
