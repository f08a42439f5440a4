from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from linecause.tables import Layout, TableError
from linecause.tables.values.dates import holds_dates, read_times
from tests.tables import exports as e
from tests.tables.values.columns import reader

MOMENTS = [datetime(2025, 1, 3, 7, 7, 53, tzinfo=UTC) + timedelta(hours=277 * i) for i in range(30)]


def times(texts, others=None, **layout):
    numbers, notes = reader({"made": texts} | (others or {}))
    assert holds_dates(numbers.sheet, "made")
    values = read_times(numbers, "made", Layout(**layout), notes).values
    return values.astype("datetime64[ms]").tolist(), e.said(notes)


@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("UTC", "%d%b%Y:%H:%M:%S"),
        ("UTC", "%d%b%y:%H:%M:%S.000"),
        ("UTC", "%d%b%Y %I:%M:%S %p"),
        ("UTC", "%d-%b-%y %I.%M.%S.000000 %p"),
        ("UTC", "%a %b %e %H:%M:%S %Y"),
        ("Europe/London", "%Y-%m-%d %H:%M:%S %Z"),
        ("Europe/London", "%d/%m/%Y %H:%M:%S (%Z)"),
        ("Europe/London", "%a %b %d %H:%M:%S %Z %Y"),
        ("Europe/London", "%Y-%m-%d %H:%M:%S Europe/London"),
        ("Europe/Dublin", "%Y-%m-%d %H:%M:%S %Z"),
        ("Europe/Berlin", "%Y-%m-%dT%H:%M:%S%z[Europe/Berlin]"),
        ("Europe/Berlin", "%Y-%m-%d %H:%M:%S %z %Z"),
        ("America/Chicago", "%m/%d/%Y %I:%M:%S %p %Z"),
        ("America/Los_Angeles", "%Y-%m-%d %H:%M:%S %Z"),
        ("America/Los_Angeles", "%a %b %d %Y %H:%M:%S GMT%z (Pacific Time)"),
        ("Australia/Adelaide", "%Y-%m-%d %H:%M:%S %Z"),
        ("Asia/Kolkata", "%Y-%m-%d %H:%M:%S %Z"),
        ("Asia/Kolkata", "%Y-%m-%d %H:%M:%S UTC+5:30"),
        ("Asia/Tokyo", "%Y-%m-%d %H:%M:%S GMT+9"),
        ("Asia/Tokyo", "%Y-%m-%d %H:%M:%S+09"),
        ("Etc/GMT-11", "%Y-%m-%d %H:%M:%S+11"),
    ],
)
def test_spellings_and_zones(zone, form):
    texts = [moment.astimezone(ZoneInfo(zone)).strftime(form) for moment in MOMENTS]
    assert times(texts)[0] == [moment.replace(tzinfo=None) for moment in MOMENTS]


@pytest.mark.parametrize(("zone", "hour"), [("VLAT", 8), ("Mars/Gale", 8), ("CST", 14)])
def test_a_doubtful_zone_is_stated(zone, hour):
    found, said = times([f"2026-03-14 08:05 {zone}"] * 2)
    assert found[0] == datetime(2026, 3, 14, hour, 5)
    assert zone in said["assumed_time"]


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["04-07-2025 08:00", "04-07-2025 07:00"], datetime(2025, 7, 4, 8)),
        (["4/7/2025 8:00 AM", "4/7/2025 1:00 PM"], datetime(2025, 4, 7, 8)),
        (["3/10/17 1:00", "3/11/17 1:00"], datetime(2017, 3, 10, 1)),
    ],
)
def test_no_question_where_the_sequence_is_the_same(texts, first):
    found, said = times(texts)
    assert found[0] == first
    assert "same sequence" in said["assumed_date_order"]


def test_other_dates_show_the_order():
    found, _ = times(["01/02/2026", "02/01/2026"], {"left": ["01/20/2026", "02/03/2026"]})
    assert found == [datetime(2026, 1, 2), datetime(2026, 2, 1)]


def test_the_suggested_order_keeps_the_rows_in_turn():
    texts = ["01/09/2026", "02/05/2026", "12/04/2026"]
    with pytest.raises(TableError) as caught:
        times(texts)
    found, _ = times(texts, **caught.value.layout)
    assert found == sorted(found)


def test_dates_that_belie_the_layout_are_reported():
    found, said = times(["04/13/2025", "04/14/2025"], date_order="dmy")
    assert found[0] == datetime(2025, 4, 13)
    assert "mdy" in said["date_order_differs"]


def test_a_date_of_zeros_is_no_time():
    found, _ = times(["2026-03-14 08:05:00", "2026-03-15 08:05:00", "0000-00-00 00:00:00"])
    assert np.equal(found, None).tolist() == [False, False, True]
