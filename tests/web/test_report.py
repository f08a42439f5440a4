"""The report, and with it the charts and wording that the result page shares."""

import math
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from linecause.engine import Products, Quality, Settings, diagnose
from linecause.engine.result import CellName
from linecause.web.charts.line_map import line_map
from linecause.web.evidence import cell_evidence
from linecause.web.report import render_report
from linecause.web.wording import effect_size, split_summary
from tests.web import lines

SETTINGS = Settings(resamples=10)
CAUSE = CellName(variable="speed", stage="S3")


def products_of(x, quality, **more):
    quality = quality if isinstance(quality, Quality) else Quality(quality)
    return Products(x, quality, more.pop("variables", lines.VARIABLES), lines.STAGES, **more)


def words_in(markup):
    return " ".join(unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", markup, flags=re.S)).split())


def heights(plot, kind):
    """Of the points on a plot's line; greater is higher."""
    (path,) = (part.path for part in plot.parts if part.kind == kind)
    return [-float(y) for y in re.findall(r" ([\d.]+)", path)]


@pytest.fixture(scope="module")
def found():
    x, quality = lines.simulate(effect=-2)
    products = products_of(x, quality, units={"speed": "m/s"})
    return diagnose(products, SETTINGS), products


def test_the_report_says_what_the_diagnosis_says_and_refers_to_nothing(found):
    diagnosis, products = found
    report = render_report(diagnosis, products, lines.HOSTILE, SETTINGS)
    words = words_in(report)
    assert lines.HOSTILE in words
    assert diagnosis.summary in words
    assert diagnosis.causes[0].description in words
    assert "<script" not in report
    assert re.findall(r"(?:href|src)=\"([^\"]*)|url\(|@import", report) == ["data:,"]


def test_the_map_marks_the_cause_with_its_sign_and_nothing_else(found):
    marked = [
        (variable.name, column, tile)
        for variable, tiles in line_map(found[0]).rows
        for column, tile in enumerate(tiles)
        if tile.text
    ]
    ((variable, column, tile),) = marked
    assert (variable, column, tile.classes) == ("speed", 2, "lowers shade-5")
    assert tile.text.startswith("−")


def test_an_effect_is_given_for_a_step_in_the_readings_own_unit(found):
    cause = found[0].causes[0]
    size = effect_size(cause, "identity")
    assert float(size.value.replace("−", "-")) == pytest.approx(-2, abs=0.2)
    step = re.fullmatch(r"per \+([\d.]+) m/s", size.step)
    assert float(step[1]) == pytest.approx(5, abs=0.5)
    doubling = replace(cause, effect=replace(cause.effect, value=math.log(2)))
    assert effect_size(doubling, "logit").value == "odds ×2.00"


def test_the_evidence_falls_where_quality_falls(found):
    line = heights(cell_evidence(*found, CAUSE).against, "trend")
    assert len(line) > 2
    assert line == sorted(line, reverse=True)


def test_evidence_is_in_time_order_and_leaves_out_what_was_not_measured():
    x, quality = lines.stepped()
    x[3, 1, 2], x[4, 1, 2], quality[5] = np.nan, 1e6, np.nan
    time = np.datetime64("2026-03-01", "ms") + np.arange(400) * np.timedelta64(1, "h")
    products = products_of(x, quality, time=time).take(np.random.default_rng(0).permutation(400))
    evidence = cell_evidence(diagnose(products, SETTINGS), products, CAUSE)
    assert (evidence.n_missing, evidence.n_glitches) == (1, 1)
    reading = heights(evidence.over_time, "reading")
    assert max(reading[:80]) < min(reading[-40:])
    assert "1 Mar" in [getattr(part, "text", None) for part in evidence.over_time.parts]


def test_a_full_stop_in_a_name_does_not_end_the_verdict(found):
    variables = [replace(found[0].variables[0], name="Temp. Zone")]
    diagnosis = replace(found[0], variables=variables, summary="It is Temp. Zone. Check it.")
    assert split_summary(diagnosis) == ("It is Temp. Zone.", "Check it.")


def test_no_cause_says_what_could_have_been_found():
    products = products_of(*lines.simulate(effect=0))
    diagnosis = diagnose(products, SETTINGS)
    words = words_in(render_report(diagnosis, products, "Line", SETTINGS))
    assert "No cause found" in words
    assert diagnosis.test.detectable_description in words
    assert "Ranked causes" not in words


def test_a_test_that_rejects_without_a_named_cell_points_to_the_map(found):
    diagnosis = replace(found[0], verdict="no_cause_found", causes=[])
    words = words_in(render_report(diagnosis, found[1], "Line", SETTINGS))
    assert "High rates are leads" in words
    assert "Check the join" not in words


def awkward_qualities():
    rng = np.random.default_rng(1)
    x, value = lines.simulate()
    share, length = 1 / (1 + np.exp(52 - value)), rng.uniform(1, 3, 300)
    return {
        "pass or fail": Quality((rng.random(300) < share) * 1.0, higher_is="worse"),
        "share": Quality(rng.binomial(20, share) / 20, trials=np.full(300, 20.0)),
        "count": Quality(rng.poisson(5 * share * length) * 1.0, exposure=length),
        "two-sided": Quality(np.abs(x[:, 1, 2] - 100) + rng.normal(size=300)),
        "tiny": Quality(value * 1e-9),
    }


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("kind", awkward_qualities())
def test_every_cell_of_awkward_data_is_drawn_with_finite_numbers(kind, preset):
    x, _ = lines.simulate()
    x[:, 0, 0], x[:, 0, 1], x[:, 0, 2], x[2:, 0, 3] = np.nan, 7, x[:, 0, 2] > 100, np.nan
    products = products_of(x, awkward_qualities()[kind], time=np.arange(300.0))
    settings = Settings(preset=preset, resamples=0)
    diagnosis = diagnose(products, settings)
    drawn = [repr(cell_evidence(diagnosis, products, cell)) for cell in diagnosis.cells]
    report = render_report(diagnosis, products, "Line", settings)
    assert ("not measured" in report) == ("Line map" in report)
    assert not re.search(r"(?<![a-z])(nan|inf)(?![a-z])", " ".join([report, *drawn]))
