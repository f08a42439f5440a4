import io
import struct
import uuid
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from linecause.tables import Layout
from linecause.tables.values.dates import read_times
from tests.tables import exports as e
from tests.tables.values.columns import reader


def written(table, **options):
    out = io.BytesIO()
    pq.write_table(table, out, **options)
    return out.getvalue()


def line_with(name, array, **options):
    columns = pa.Table.from_pylist(e.wide()).to_pydict() | {name: array}
    return written(pa.table(columns), **options)


def alone(array, **options):
    return written(pa.table({"id": ["P1", "P2"], "a": array}), **options)


@pytest.mark.parametrize("store_schema", [True, False])
def test_uuids_are_ids(store_schema):
    ids = [uuid.uuid5(uuid.NAMESPACE_OID, name) for name in e.IDS]
    array = pa.array([value.bytes for value in ids], pa.uuid())
    table = e.read(line_with("coil", array, store_schema=store_schema))
    assert list(table.products.ids) == list(map(str, ids))


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+01:00", "Asia/Kathmandu", "UTC", None])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_times_in_any_zone(unit, zone):
    e.assert_is_the_line(
        e.read(line_with("time", pa.array(e.TIMES, pa.timestamp(unit, zone)))).products
    )


def test_times_as_spark_writes_them():
    content = line_with("time", e.TIMES, use_deprecated_int96_timestamps=True, store_schema=False)
    e.assert_is_the_line(e.read(content).products)


@pytest.mark.parametrize(
    ("last", "kind"), [(2**62, pa.timestamp("ms")), (2**31 - 1, pa.date32())], ids=str
)
def test_an_impossible_date_is_refused_at_its_place(last, kind):
    error = e.refusal(line_with("time", pa.array([*range(20_000, 20_039), last], kind)))
    assert (error.code, error.row, error.column) == ("not_a_date", 40, "time")


@pytest.mark.parametrize(
    ("array", "text"),
    [
        (pa.array([b"lot 7", None]), "lot 7"),
        (pa.array([b"sixteen letters.", None], pa.binary(16)), "sixteen letters."),
        (pa.array([b"\xff\x00", None]), "ff00"),
        (pa.array(['{"a": 1}', None], pa.json_()), '{"a": 1}'),
        (pa.array([1, None], pa.bool8()), "1"),
        (pa.array([True, None]), "true"),
        (pa.array([1.5, None], pa.float16()), "1.5"),
        (pa.array([0.1, None], pa.float32()), "0.1"),
        (pa.array([Decimal("1.25"), None]), "1.25"),
        (pa.array([2**64 - 1, None], pa.uint64()), str(2**64 - 1)),
        (pa.array([21_900, None], pa.time32("s")), "06:05:00"),
        (pa.array(["A", None]).dictionary_encode(), "A"),
        (pa.array([pd.Timedelta(722.5, "s"), None], pa.duration("ns")), "722.5"),
        (pa.nulls(2), ""),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_each_type_becomes_text_or_a_number(array, text):
    numbers, notes = reader(alone(array))
    assert (numbers.sheet.head("a", 2), notes.warnings) == ([text, ""], [])


def test_durations_are_readings_in_seconds():
    numbers, _ = reader(alone(pa.array([timedelta(hours=26), None], pa.duration("s"))))
    assert (numbers.read("a")[0], numbers.sheet.unit("a")) == (93_600, "s")


def annotated(content, annotation):
    """Arrow writes neither INTERVAL nor VARIANT, so they are put after the name of column a."""
    size = int.from_bytes(content[-8:-4], "little") + len(annotation)
    start = content.index(b"\x18\x01a", len(content) - 8 - size + len(annotation)) + 3
    return content[:start] + annotation + content[start:-8] + struct.pack("<I", size) + b"PAR1"


def test_intervals_are_readings_in_seconds():
    array = pa.array([struct.pack("<3I", 0, 1, 722_500), None], pa.binary(12))
    numbers, _ = reader(annotated(alone(array, store_schema=False), b"\x25\x2a"))
    np.testing.assert_array_equal(numbers.read("a"), [87_122.5, np.nan])


@pytest.mark.parametrize(
    "content",
    [
        alone([[1, 2], [3]]),
        alone(pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8()))),
        alone(pa.array([Decimal(1), None], pa.decimal256(50, 2))),
        annotated(alone([b"\x01", b"\x02"], store_schema=False), b"\x6c\x0c\x20\0\0"),
    ],
    ids=["list", "map", "fifty digits", "variant"],
)
def test_any_other_type_is_left_out_by_name(content):
    numbers, notes = reader(content)
    assert (numbers.sheet.head("id", 2), numbers.sheet.sample("a")) == (["P1", "P2"], [])
    assert "'a'" in e.said(notes)["column_ignored"]


@pytest.mark.parametrize(
    "freq", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "W", "W-WED", "D", "8h", "min", "s", "ms"]
)
def test_a_period_of_pandas_is_its_start(freq):
    periods = pd.period_range("2026-03-14 08:05", periods=3, freq=freq).insert(1, pd.NaT)
    numbers, notes = reader(pd.DataFrame({"id": list("abcd"), "made": periods}).to_parquet())
    found = read_times(numbers, "made", Layout(), notes).values.astype("datetime64[ms]")
    np.testing.assert_array_equal(found, periods.start_time.to_numpy())


def test_bands_of_pandas_are_text():
    frame = pd.DataFrame({"id": ["P1", "P2"], "band": pd.interval_range(0, 2)})
    assert reader(frame.to_parquet())[0].sheet.head("band", 2) == ["0 to 1", "1 to 2"]


def levels():
    frame = pd.DataFrame(e.wide()).set_index("coil")
    frame.columns = pd.MultiIndex.from_tuples([(*n.split("."), "")[:2] for n in frame.columns])
    return frame.to_parquet()


def test_columns_of_two_levels():
    e.assert_is_the_line(e.read(levels()).products)


def test_a_layout_may_spell_the_levels_as_they_are_stored():
    table = e.read(levels(), quality="('quality', '')", pattern="('{stage}', '{variable}')")
    np.testing.assert_array_equal(table.products.x[:, :3, :3], e.X)


def test_ids_that_pandas_keeps_as_a_range():
    frame = pd.DataFrame(e.without(e.wide(), "coil"), pd.RangeIndex(500, 580, 2, name="coil"))
    assert list(e.read(frame.to_parquet()).products.ids) == list(map(str, range(500, 580, 2)))
