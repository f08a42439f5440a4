from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from linecause.tables import TableError
from linecause.tables.values.dates import holds_clock
from tests.tables import exports as e
from tests.tables.values.columns import reader

SECONDS = [722, 45, 3600, 93_784, 611, 120, 8, 40_000] * 5


def parts(s):
    return s // 3600, s // 60 % 60, s % 60


@pytest.mark.parametrize(
    "spell",
    [
        lambda s: "{}:{:02}:{:02}".format(*parts(s)),
        lambda s: "{:02}:{:02}:{:02},000".format(*parts(s)),
        lambda s: str(timedelta(seconds=s)),
        lambda s: str(pd.Timedelta(seconds=s)),
        lambda s: pd.Timedelta(seconds=s).isoformat(),
        lambda s: "{}.{:02}:{:02}:{:02}".format(s // 86_400, *parts(s % 86_400)),
        lambda s: " ".join(f"{n}{u}" for n, u in zip(parts(s), "hms", strict=True) if n),
        lambda s: f"{s // 60} min {s % 60} sec",
        lambda s: f"{s // 60}:{s % 60:02}.0",
    ],
)
def test_durations_are_seconds(spell):
    numbers, _ = reader({"soak": [*map(spell, SECONDS), "N/A", "0"]})
    assert numbers.is_numeric("soak")
    assert not holds_clock(numbers.sheet, "soak")
    np.testing.assert_array_equal(numbers.read("soak"), [*SECONDS, np.nan, 0])
    assert numbers.units == {"soak": "s"}


def test_negative_durations():
    texts = ["-0:10:00", str(timedelta(minutes=-10)), str(pd.Timedelta(minutes=-10)), "-PT10M"]
    assert reader({"lag": texts})[0].read("lag").tolist() == [-600] * 4


@pytest.mark.parametrize(("name", "first", "told"), [("soak", 7500, 1), ("soak [mm:ss]", 125, 0)])
def test_two_parts_are_hours_and_minutes_unless_the_heading_says(name, first, told):
    numbers, notes = reader({name: ["2:05", "1:10", "3:00", "0:45"]})
    assert numbers.read(name)[0] == first
    numbers.report(notes)
    assert sum("hours and minutes" in note.message for note in notes.assumptions) == told


@pytest.mark.parametrize(("usual", "odd"), [("0:12:02", "0.0083"), ("12.5", "12:30")])
def test_durations_and_plain_numbers_do_not_mix(usual, odd):
    with pytest.raises(TableError, match=f"Row 11, .*{odd}"):
        reader({"soak": [usual] * 9 + [odd]})[0].read("soak")


_SHUFFLED = np.random.default_rng(0).permutation(40)


@pytest.mark.parametrize(
    ("name", "minutes", "clock"),
    [
        ("F2.start", np.arange(40) * 47 % 1440, True),
        ("F2.start", _SHUFFLED * 36, True),
        ("time", 360 + _SHUFFLED * 10, True),
        ("process time", 5 + _SHUFFLED, False),
        ("anneal", 480 + _SHUFFLED * 3, False),
        ("wait", _SHUFFLED * 36, False),
    ],
)
def test_a_time_of_day_is_no_duration(name, minutes, clock):
    numbers, _ = reader({name: [f"{m // 60:02}:{m % 60:02}:00" for m in minutes]})
    assert (holds_clock(numbers.sheet, name), numbers.is_numeric(name)) == (clock, not clock)


@pytest.mark.parametrize("shape", [e.wide, e.by_stage, e.long])
def test_a_duration_is_a_reading_in_every_shape(shape):
    def spelled(row):
        return {
            key: str(timedelta(seconds=value))
            if key.endswith("temp") or (key == "value" and row["variable"] == "temp")
            else value
            for key, value in row.items()
        }

    np.testing.assert_allclose(e.read(list(map(spelled, shape()))).products.x, e.X)
