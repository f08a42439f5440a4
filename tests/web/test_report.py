"""The report, and with it the charts and wording that the result page shares."""

import math
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from benchmarks import kinds
from linecause.engine import Column, Finding, Products, Quality, Settings, diagnose
from linecause.engine.schema.findings import Slice
from linecause.engine.schema.origin import Origin
from linecause.web.charts.labels import shortened
from linecause.web.charts.line_map import Arrow, line_map, thumbnail
from linecause.web.charts.slices import Bars, Corners
from linecause.web.evidence import column_evidence, finding_figures
from linecause.web.production import Production
from linecause.web.report import render_report
from linecause.web.wording import effect_size, has_all_words, split_summary
from tests.web import lines

SETTINGS = Settings(resamples=10)
CAUSE = "S3 | speed"


def products_of(x, quality, **more):
    quality = quality if isinstance(quality, Quality) else Quality(quality)
    return Products(x, quality, more.pop("variables", lines.VARIABLES), lines.STAGES, **more)


def words_in(markup):
    return " ".join(unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", markup, flags=re.S)).split())


def heights(plot, kind):
    """Of the points on a plot's line; greater is higher."""
    (path,) = (part.path for part in plot.parts if part.kind == kind)
    return [-float(y) for y in re.findall(r" ([\d.]+)", path)]


def evidence_of(diagnosis, products, column):
    made = Production(diagnosis, products)
    return column_evidence(made, made.cells[column])


def marks(plot, kind):
    return [part for part in plot.parts if part.kind == kind]


def tiles_in(diagnosis):
    return [tile for _, row in line_map(diagnosis).rows for tile in row if tile.role]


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
    assert f"{diagnosis.action.instruction} {diagnosis.action.worth}" in words
    assert "<details" not in report
    assert diagnosis.findings[0].description in words
    assert "<script" not in report
    assert re.findall(r"(?:href|src)=\"([^\"]*)|url\((?!#)|@import", report) == ["data:,"]


@pytest.mark.parametrize(
    ("higher_is", "side", "legend"),
    [
        ("worse", "low", "a low reading is harmful"),
        ("better", "high", "a high reading is harmful"),
        (None, "low", "a low reading goes with higher quality"),
    ],
)
def test_the_map_says_which_side_is_harmful_and_orange_is_only_harm(found, higher_is, side, legend):
    products = replace(found[1], quality=replace(found[1].quality, higher_is=higher_is))
    diagnosis = diagnose(products, SETTINGS)
    assert [(tile.cell.column, tile.role) for tile in tiles_in(diagnosis)] == [(CAUSE, side)]
    report = render_report(diagnosis, products, "Line", SETTINGS)
    assert legend in words_in(report)
    assert ('<main class="undirected">' in report) == (higher_is is None)


def test_the_map_draws_the_path_from_an_origin(found):
    path = ["S1 | force", "S2 | force", CAUSE]
    origin = Origin(columns=path[:1], share=0.6, path=path)
    diagnosis = replace(found[0], findings=[replace(found[0].findings[0], origin=origin)])
    drawn = [(tile.role, tile.arrows) for tile in tiles_in(diagnosis)]
    assert drawn == [("origin", [Arrow(100, 0)]), ("path", [Arrow(100, 100)]), ("low", [])]
    words = words_in(render_report(diagnosis, found[1], "Line", SETTINGS))
    assert "Origin: force at S1. 60% of the variation" in words


def test_a_flat_table_gets_a_ranked_list():
    x, quality = lines.simulate()
    columns = [Column(f"tag {k}", x[:, k % 3, k // 3], f"tag {k}") for k in range(12)]
    columns.append(Column("shift", np.array(["day", "night"] * 150), "shift"))
    products = Products(np.empty((300, 0, 0)), Quality(quality), (), (), columns=tuple(columns))
    diagnosis = diagnose(products, SETTINGS)
    drawn = line_map(diagnosis)
    assert (drawn.frame, len(drawn.listed), drawn.listed[0].cell.column) == (None, 13, "tag 7")
    assert thumbnail(diagnosis).description == "Causes: tag 7"
    assert "Columns, ranked" in render_report(diagnosis, products, "Line", SETTINGS)
    (figure,) = evidence_of(diagnosis, products, "shift").figures
    assert [(part.label, part.n_products) for part in figure.chart.parts] == [
        ("day", 150),
        ("night", 150),
    ]


@pytest.mark.parametrize(
    ("plant", "chart", "second"),
    [
        (kinds.limit, "limit", "Order in the file"),
        (kinds.corner, Corners, " at "),
        (kinds.mismatch, "bar marked", " at "),
        (kinds.tool, Bars, "Order in the file"),
        (kinds.skipped, Bars, "Order in the file"),
    ],
)
def test_each_kind_of_finding_has_its_own_chart(plant, chart, second):
    products = plant(np.random.default_rng(0)).products
    diagnosis = diagnose(products, SETTINGS)
    first, other = finding_figures(Production(diagnosis, products), diagnosis.findings[0])
    assert marks(first.chart, chart) if isinstance(chart, str) else isinstance(first.chart, chart)
    assert second in other.below
    words = words_in(render_report(diagnosis, products, "Line", SETTINGS))
    assert diagnosis.findings[0].description in words
    assert not re.search(r"\b(cell|covariate|log-odds|bernoulli)", words.split("Statistics")[0])


def test_spikes_are_drawn_with_their_defects():
    rng, (x, _) = np.random.default_rng(0), lines.simulate(n=600)
    spiked = np.arange(600) % 20 == 0
    x[spiked, 1, 2] += 60
    defects = rng.random(600) < np.where(spiked, 0.8, 0.01)
    products = products_of(x, Quality(defects * 1.0, higher_is="worse"))
    evidence = evidence_of(diagnose(products, SETTINGS), products, CAUSE)
    bands, course = (figure.chart for figure in evidence.figures)
    bar = [part for part in bands.parts if part.kind.startswith("bar")][-1]
    assert bar.tip.endswith(f"{defects[spiked].mean():.0%} (30 products)")
    assert len(heights(course, "dots marked")) == defects.sum()
    drawn = np.array(heights(course, "dots marked"))
    assert (drawn > (drawn.min() + drawn.max()) / 2).sum() == defects[spiked].sum()


def test_an_unknown_kind_is_drawn_from_its_slices_and_a_cause_is_no_suspect(found):
    slices = [
        Slice(labels=[name], n_products=150, quality=value, flagged=value > 50)
        for name, value in (("even days", 48.0), ("odd days", 52.0))
    ]
    said = {"status": "suspect", "columns": [CAUSE], "selection_rate": 0}
    new = Finding(kind="day_cycle", description="It alternates.", slices=slices, **said)
    lead = Finding(kind="episode", description="It stepped too.", **said)
    diagnosis = replace(found[0], findings=[*found[0].findings, new, lead])
    words = words_in(render_report(diagnosis, found[1], "Line", SETTINGS))
    assert "Day cycle" in words
    assert "odd days 150 products 52.0" in words
    assert "It stepped too" not in words


def test_long_names_keep_the_words_that_tell_them_apart():
    stages = [f"Continuous annealing {part} section line" for part in ("heating", "soaking")]
    assert shortened([*stages, "OP110"], 22) == [
        "…heating section line",
        "…soaking section line",
        "OP110",
    ]


def test_an_effect_is_given_for_a_step_in_the_readings_own_unit(found):
    cause = found[0].causes[0]
    size = effect_size(cause, "identity")
    assert float(size.value.replace("−", "-")) == pytest.approx(-2, abs=0.2)
    step = re.fullmatch(r"per \+([\d.]+) m/s", size.step)
    assert float(step[1]) == pytest.approx(5, abs=0.5)
    doubling = replace(cause, effect=replace(cause.effect, value=math.log(2)))
    assert effect_size(doubling, "logit").value == "odds ×2.00"


def test_the_evidence_falls_where_quality_falls(found):
    line = heights(evidence_of(*found, CAUSE).figures[0].chart, "trend")
    assert len(line) > 2
    assert line == sorted(line, reverse=True)


def test_evidence_is_in_time_order_and_accounts_for_every_product():
    x, quality = lines.stepped()
    x[3, 1, 2], x[4, 1, 2], quality[5] = np.nan, 1e6, np.nan
    time = np.datetime64("2026-03-01", "ms") + np.arange(400) * np.timedelta64(1, "h")
    products = products_of(x, quality, time=time).take(np.random.default_rng(0).permutation(400))
    evidence = evidence_of(diagnose(products, SETTINGS), products, CAUSE)
    assert "1 reading off the scale (1,000,000)" in evidence.note
    assert "not drawn: 1 product" in evidence.note
    course = evidence.figures[-1].chart
    reading = heights(course, "reading")
    assert max(reading[:120]) < min(reading[-60:])
    assert sum(mark.path.count("M") for mark in marks(course, "dots far")) == 1
    assert "1 Mar" in [getattr(part, "text", None) for part in course.parts]


def test_a_step_leads_the_report_with_quality_over_its_suspect():
    products = products_of(*lines.stepped())
    report = render_report(diagnose(products, SETTINGS), products, "Line", SETTINGS)
    assert "Quality changed · no cause confirmed" in report
    assert 'aria-label="quality and speed at S3 in production order"' in report
    assert report.index("When quality changed") < report.index("How far this answer goes")


def test_an_episode_is_told_once():
    products = products_of(*lines.stepped())
    diagnosis = diagnose(products, SETTINGS)
    words = words_in(render_report(diagnosis, products, "Line", SETTINGS))
    assert words.count(diagnosis.episodes[0].description) == 1


def test_a_result_without_action_or_statements_leads_with_its_summary(found):
    diagnosis = replace(found[0], action=None, statements=[], summary="It is speed. Check it.")
    words = words_in(render_report(diagnosis, found[1], "Line", SETTINGS))
    assert words.index(diagnosis.summary) < words.index(diagnosis.findings[0].description)


def test_only_a_limit_that_the_action_gives_counts_as_said():
    action = "Stage 3 is too hot: keep T1 and T2 at or below 507 and 1,531.5."
    assert has_all_words(action, "keep T2 at or below 1,531.5")
    for other in ("keep T at or below 507", "keep T1 at or below 50", "keep T1 at or above 507"):
        assert not has_all_words(action, other)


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
    assert "What was found" not in words


def test_a_test_that_rejects_without_a_named_cell_points_to_the_map(found):
    diagnosis = replace(found[0], verdict="no_cause_found", causes=[], findings=[], statements=[])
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
    drawn = [repr(evidence_of(diagnosis, products, cell.column)) for cell in diagnosis.cells]
    report = render_report(diagnosis, products, "Line", settings)
    assert ("not in this analysis" in report) == ("Line map" in report)
    assert not re.search(r"(?<![a-z])(nan|inf)(?![a-z])", " ".join([report, *drawn]))
