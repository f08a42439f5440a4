"""Columns that the rows imply: how they are counted, when they are not, and how they are worded."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import linecause
from benchmarks.scorecard import floor_rows
from linecause.engine import Column, Products, Quality, Settings, diagnose, score
from linecause.engine.preparing.study import prepare_study

STOP = "products since stop"


def line(seconds=None, y=None, n=600, **columns):
    n, random = n if seconds is None else len(seconds), np.random.default_rng(0)
    columns["gap"] = random.normal(size=n)
    noise = random.normal(size=n)
    return Products(
        np.empty((n, 0, 0)),
        Quality(noise + (0 if y is None else y), higher_is="worse"),
        (),
        (),
        time=None if seconds is None else (1000 * np.asarray(seconds)).astype("datetime64[ms]"),
        columns=tuple(Column(name, values, name) for name, values in columns.items()),
    )


def derived(products, **settings):
    columns = prepare_study(products, Settings(**settings)).records.derived
    return {name: column.values for name, column in columns.items()}


def stopping(n, every, cycle=10):
    """Times, and the count since each stop."""
    since = np.arange(n) % every
    return np.cumsum(cycle + 50 * cycle * (since == 0)), np.where(
        np.arange(n) < every, np.nan, since
    )


def fitted(products):
    return diagnose(products, Settings(resamples=10))


def test_products_that_wait_for_quality_are_counted_and_the_first_run_is_unknown():
    seconds, since = stopping(600, 30)
    tested = np.arange(600) % 3 == 0
    found = derived(line(seconds, np.where(tested, 0, np.nan)))
    assert list(found) == [STOP]
    np.testing.assert_array_equal(found[STOP], since[tested])


def test_each_machine_has_its_own_stops_and_its_own_moulds():
    (a, since_a), (b, since_b) = stopping(400, 40), stopping(300, 25, cycle=11)
    age = np.r_[np.arange(400) % 50, np.arange(300) % 35]
    moulds = np.r_[np.arange(400) // 50, 10 + np.arange(300) // 35]
    seconds = np.r_[a, b + 0.5]
    found = derived(
        line(seconds, press=np.repeat(["A", "B"], [400, 300]), mould=moulds.astype(str))
    )
    order = np.argsort(seconds)
    np.testing.assert_array_equal(found[STOP], np.r_[since_a, since_b][order])
    expected = np.where(moulds % 10 == 0, np.nan, age)[order]
    np.testing.assert_array_equal(found["products since mould changed"], expected)
    assert "products since press changed" not in found


def test_a_mould_that_is_off_its_machines_has_not_stopped():
    places = np.arange(900)
    press = np.array(["A", "B", "C"])[places % 3]
    mould = np.array(list("wxyz"))[(places // 75 + places % 3) % 4]
    found = derived(line(places * 10, press=press, mould=mould))
    assert list(found) == ["products since mould changed"]


def test_tools_chosen_at_random_and_products_that_arrive_at_random_make_no_counts():
    random = np.random.default_rng(1)
    tool = random.choice(["T1", "T2", "T3", "T4"], 2000)
    assert not derived(line(np.arange(2000) * 10, tool=tool))
    assert not derived(line(random.exponential(10, 2000).cumsum(), tool=tool))


def test_nothing_is_derived_without_order_or_span_or_under_the_paper_preset():
    products = line(stopping(600, 30, cycle=1500)[0])
    assert set(derived(products)) == {STOP, "hour of day", "day of week"}
    assert not derived(replace(products, row_order="none"))
    assert not derived(products, preset="paper")
    assert not derived(line(np.arange(600) * 280))
    assert not derived(line(machine=np.repeat(list("ABCDEF"), 100)))


def test_a_recorded_counter_or_shift_is_preferred():
    seconds, since = stopping(600, 30)
    assert not derived(line(seconds, shots=np.nan_to_num(since) + 1))
    hours = np.arange(600) // 2 % 24
    shift = np.array(["night", "early", "late"])[(hours + 2) // 8 % 3]
    result = fitted(line(np.arange(600) * 1800, 1.0 * (shift == "night"), shift=shift))
    assert [finding.columns for finding in result.findings] == [["shift"]]


def test_mondays_are_named_and_scored_from_the_time_alone():
    seconds = np.arange(420) * 4 * 3600
    mondays = np.array([each.weekday() == 0 for each in seconds.astype("datetime64[s]").tolist()])
    products = line(seconds, 1.5 * mondays)
    result = fitted(products)
    assert " on Mondays (60 products) and " in result.findings[0].description
    assert result.operating_window.limits[0].avoid == ["Monday"]
    predicted = score(result, products).quality
    assert predicted[mondays].min() > 1 > predicted[~mondays].max()


def test_one_bad_night_is_no_hour_of_day_and_unnamed_columns_are_not_listed():
    seconds = np.arange(720) * 600
    result = fitted(line(seconds, 4.0 * ((seconds >= 46 * 3600) & (seconds < 54 * 3600))))
    assert result.episodes and not result.findings
    assert [cell.column for cell in result.cells] == ["gap"]
    assert np.shape(result.model.B) == (1, 1)


@pytest.mark.parametrize(
    ("name", "finding", "limit"),
    [
        ("restart", "in the first 4 products after a stop", "set aside the first 4 products"),
        ("night", "between 22:00 and 06:00", "avoid production between 22:00 and 06:00"),
        ("changeover", "in the first 3 products after a change of colour", "set aside the first 3"),
        ("wear", "after a change of insert onwards", "change insert after at most"),
    ],
)
def test_findings_and_limits_are_in_the_words_of_the_floor(name, finding, limit):
    made = floor_rows.CAUSES[name](np.random.default_rng(0))
    frame = made.frame.drop(pl.selectors.matches("reading_[3-9]"))
    result = linecause.analyze(frame, layout=made.layout, settings={"resamples": 10})
    assert finding in result.findings[0].description and finding in result.summary
    assert result.operating_window.limits[0].description.startswith(limit)
