"""When quality went wrong, what was different then, and where a fault entered the line."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import hidden, kinds, time_lines
from benchmarks.scenarios import NO_CAUSE, line
from linecause.engine import Column, Predictor
from tests.engine.lines import codes, fit, flat


def cases(make, count):
    made = [make(np.random.default_rng([14, seed])) for seed in range(count)]
    return [(case, fit(case.products)) for case in made]


def spells(*starts, length=40, n=600):
    place = np.arange(n)
    return np.any([(place >= start) & (place < start + length) for start in starts], axis=0)


def bad_in(inside, *, seed=0):
    """Readings at rest, and a quality that is plainly higher inside."""
    random = np.random.default_rng(seed)
    return random.normal(size=(len(inside), 4, 3)), 3.0 * inside + random.normal(size=len(inside))


@pytest.mark.study
@pytest.mark.parametrize("name", time_lines.EPISODES)
def test_what_was_different_comes_first(name):
    assert (
        sum(case.comes_first(result) for case, result in cases(time_lines.EPISODES[name], 4)) >= 3
    )


@pytest.mark.study
@pytest.mark.parametrize("name", time_lines.ORIGINS)
def test_a_finding_is_traced_to_where_it_entered(name):
    assert sum(case.is_origin(result) for case, result in cases(time_lines.ORIGINS[name], 4)) >= 3


def test_one_episode_is_dated_and_makes_only_a_suspect():
    inside = spells(200, length=80)
    x, y = bad_in(inside)
    x[inside, 1, 2] += 4
    time = np.datetime64("2026-03-01", "ms") + np.arange(600) * 3_600_000
    result = fit(line(x, y, time=time).products)
    [episode], [finding] = result.episodes, result.findings
    assert (episode.start, episode.end, episode.ongoing) == (200, 280, False)
    assert episode.start_time == "2026-03-09T08:00:00Z"
    assert episode.quality == pytest.approx(y[inside].mean())
    assert episode.quality_outside == pytest.approx(y[~inside].mean())
    assert episode.departures[0].inside == pytest.approx(x[inside, 1, 2].mean())
    assert (finding.kind, finding.status, finding.columns) == ("episode", "suspect", ["s3 | v2"])
    assert result.verdict == "no_cause_found"
    assert result.summary.startswith(f"Check v2 at s3 first. {episode.description}")


@pytest.mark.parametrize("aspect", ["spread", "oscillation", "stuck", "missing"])
def test_a_departure_says_how_the_reading_differed(aspect):
    inside = spells(200, length=120)
    x, y = bad_in(inside)
    usual, wave = x[inside, 1, 2], 4 * np.sin(np.arange(120) * 2 * np.pi / 12)
    ways = {"spread": 4 * usual, "oscillation": usual + wave, "stuck": 0.1, "missing": np.nan}
    x[inside, 1, 2] = ways[aspect]
    [episode] = fit(line(x, y).products).episodes
    assert (episode.departures[0].column, episode.departures[0].aspect) == ("s3 | v2", aspect)


def test_an_episode_that_nothing_recorded_explains_is_no_all_clear():
    result = fit(line(*bad_in(spells(200, length=80))).products)
    assert result.findings == []
    assert result.episodes[0].description in result.summary
    assert [each.serious for each in result.warnings if each.code == "episode"] == [True]


def test_a_line_that_changed_as_a_whole_has_no_suspect():
    inside = spells(200, length=80)
    x, y = bad_in(inside)
    x[inside] += 4
    result = fit(line(x, y).products)
    assert result.findings == []
    assert len(result.episodes[0].changed_together) >= 8


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_that_moves_in_one_episode_after_another_is_a_cause(sign):
    inside = spells(60, 200, 330, 500)
    x, y = bad_in(inside)
    x[inside, 1, 2] += 4 * sign
    products = line(x, y).products
    result = fit(products)
    [finding] = result.findings
    assert (finding.kind, finding.status, finding.columns) == ("limit", "cause", ["s3 | v2"])
    assert [each.explained_by for each in result.episodes] == [["s3 | v2"]] * 4
    assert "episode" not in codes(result)
    predicted = Predictor(result).score(products).quality
    assert predicted[inside].mean() - predicted[~inside].mean() > 2


def test_a_tool_that_is_in_use_in_one_episode_after_another_is_a_cause():
    inside = spells(60, 200, 330, 500)
    x, y = bad_in(inside)
    tool = Column(
        "tool", np.where(inside, "T3", np.array(["T1", "T2"])[np.arange(600) % 2]), "tool"
    )
    [finding] = fit(line(x, y, columns=(tool,)).products).findings
    assert (finding.kind, finding.status, finding.columns) == ("category", "cause", ["tool"])


def test_two_readings_that_share_every_episode_stay_suspects():
    inside = spells(60, 200, 330, 500)
    x, y = bad_in(inside)
    x[inside, 1, 2] += 4
    x[inside, 3, 0] += 4
    result = fit(line(x, y).products)
    assert {(each.status, *each.columns) for each in result.findings} == {
        ("suspect", "s3 | v2"),
        ("suspect", "s1 | v4"),
    }


@pytest.mark.study
def test_a_bad_lot_in_which_every_reading_has_its_own_level_gives_no_suspect():
    make = NO_CAUSE["lots of 10 with no lot column, normal"]
    results = [fit(make(np.random.default_rng([14, seed])).products) for seed in range(16)]
    assert sum(bool(result.suspects) for result in results) <= 1


def carried():
    """Four fifths of the variance of v1 at s3 is that of v2 at s1."""
    random = np.random.default_rng(3)
    x = random.normal(size=(2000, 3, 3))
    x[:, 0, 2] += 2 * x[:, 1, 0]
    return x, x[:, 0, 2] + random.normal(size=2000)


def test_the_origin_has_its_share_and_its_path_and_states_its_assumption():
    result = fit(line(*carried()).products)
    [finding] = result.findings
    assert (finding.origin.columns, finding.origin.path) == (["s1 | v2"], ["s1 | v2", "s3 | v1"])
    assert finding.origin.share == pytest.approx(0.8, abs=0.03)
    assert "v2 at s1" in result.summary
    assert "unrecorded" in result.summary + finding.origin.description


def test_nothing_is_traced_where_the_order_of_stages_is_unknown():
    x, y = carried()
    for products in (
        replace(line(x, y).products, ordered=False),
        flat(y, a=x[:, 1, 0], b=x[:, 0, 2]),
    ):
        result = fit(products)
        assert len(kinds.causes_of(result)) == 1
        assert result.findings[0].origin is None


@pytest.mark.filterwarnings("error")
def test_stretches_leave_some_products_to_be_judged_against():
    products = hidden.grades(np.random.default_rng([4108050209, 4040851391, 46]), True).products
    assert sum(each.n_products for each in fit(products).episodes) < len(products.x)
