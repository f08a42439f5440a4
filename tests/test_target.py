"""Quality that is best at a target, and Ppk, on simulated lines."""

import statistics

import numpy as np
import polars as pl
import pytest

import linecause
from tests.small_line import QUICK
from tests.target_line import LIMITS, inside, line, textbook_ppk


def analyzed(table, **layout):
    return linecause.analyze(table, quality="diameter", layout=layout, settings=QUICK)


def test_the_window_centres_the_line_and_keeps_its_promise_on_new_products():
    table, new = line(), line(seed=1, n=20_000)
    result = analyzed(table, target=20, **LIMITS)
    window = result.operating_window
    [limit] = window.limits
    # The diameter is on target at a pressure of 49.
    assert limit.column == "pressure"
    assert limit.low < 49 < limit.high
    assert abs((limit.low + limit.high) / 2 - 49) < 0.4
    kept = inside(table, window)["diameter"]
    assert window.off_target.inside == pytest.approx(((kept - 20) ** 2).mean() ** 0.5)
    assert result.data.ppk == pytest.approx(textbook_ppk(table["diameter"], **LIMITS))
    assert window.ppk_inside == pytest.approx(textbook_ppk(kept, **LIMITS))
    later, promised = inside(new, window)["diameter"], window.off_target.interval_inside
    assert promised.low < ((later - 20) ** 2).mean() ** 0.5 < promised.high
    assert promised.high < 0.7 * window.off_target.overall
    assert window.ppk_inside_held_out == pytest.approx(textbook_ppk(later, **LIMITS), rel=0.15)


def test_the_window_avoids_a_cavity_that_scatters():
    window = analyzed(line(slope=0, scatter=2.5), target=20).operating_window
    assert [(limit.column, limit.avoid) for limit in window.limits] == [("cavity", ["C"])]
    assert window.ppk_inside is None


@pytest.mark.parametrize("keys", [["lower_limit", "upper_limit"], ["upper_limit"]])
def test_limits_alone_fit_pass_or_fail_and_still_give_ppk(keys):
    table, limits = line(), {key: LIMITS[key] for key in keys}
    result = analyzed(table, **limits)
    assert (result.model.family, result.data.target) == ("bernoulli", None)
    assert result.data.ppk == pytest.approx(textbook_ppk(table["diameter"], **limits))
    kept = inside(table, result.operating_window)["diameter"]
    assert result.operating_window.ppk_inside == pytest.approx(textbook_ppk(kept, **limits))


def test_a_column_of_targets_gives_what_one_target_would():
    table = line()
    shift = pl.Series(np.random.default_rng(2).choice([0.0, 5.0], len(table)))
    mixed = table.with_columns(
        diameter=pl.col("diameter") + shift, nominal=20 + shift, lo=19.95 + shift, hi=20.05 + shift
    )
    one = analyzed(table, target=20, **LIMITS)
    each = analyzed(mixed, target="nominal", lower_limit="lo", upper_limit="hi")
    assert (each.data.quality, each.data.target) == ("diameter − nominal", 0)
    assert each.operating_window.limits == one.operating_window.limits
    assert each.data.ppk == pytest.approx(one.data.ppk)


def test_ppk_counts_every_reading_of_a_product():
    table = line(n=200)
    again = table["diameter"] + np.random.default_rng(3).normal(0, 0.03, 200)
    wide = table.with_columns(d_2=again).rename({"diameter": "d_1"})
    result = linecause.analyze(wide, quality="d_*", layout={"target": 20, **LIMITS}, settings=QUICK)
    readings = [*wide["d_1"], *wide["d_2"]]
    assert result.data.ppk == pytest.approx(textbook_ppk(readings, **LIMITS))
    assert result.data.mean_quality == pytest.approx(statistics.fmean(readings))


def test_arrays_take_a_target_and_a_limit():
    table = line()
    x, y = table.select("pressure", "melt").to_numpy()[:, :, None], table["diameter"].to_numpy()
    result = linecause.diagnose(x, y, target=20, lower_limit=19.95, settings=QUICK)
    assert result.data.ppk == pytest.approx(textbook_ppk(y, lower_limit=19.95))
    assert result.operating_window.off_target.inside < result.operating_window.off_target.overall


@pytest.mark.parametrize(
    ("quality", "layout", "words"),
    [
        ((pl.col("diameter") > 20).cast(int), {}, "is pass/fail"),
        (pl.when(pl.col("melt") > 52).then(pl.lit("NOK")).otherwise(pl.lit("OK")), {}, "classes"),
        (pl.Series(np.random.default_rng(0).poisson(2, 800)), {}, "taken for a count"),
        (pl.col("diameter"), {"exposure": "melt"}, "cannot go with `exposure`"),
        (pl.col("diameter"), {"upper_limit": 19}, "outside the specification"),
        (pl.col("diameter"), {"target": "nominal"}, "nominal"),
    ],
)
def test_a_target_that_makes_no_sense_is_refused(quality, layout, words):
    with pytest.raises(linecause.InputError, match=words):
        analyzed(line().with_columns(diameter=quality), **{"target": 20} | layout)
