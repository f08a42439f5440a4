"""What a result says to do first, and its causes told as statements."""

from dataclasses import replace

import numpy as np
import pytest

from linecause.engine import Column, Products, Quality, with_reading_cautions
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import NO_ALL_CLEAR
from tests.engine import lines
from tests.engine.lines import flat

N = 600


def fit(products, **quality):
    result = lines.fit(replace(products, quality=replace(products.quality, **quality)), resamples=6)
    assert result.summary.startswith(f"{result.action.instruction} {result.action.worth}")
    sentences = result.summary.split(". ")
    assert len(set(sentences)) == len(sentences)
    assert result.summary.count(" first.") <= 1
    causes = [k for k, finding in enumerate(result.findings) if finding.status == "cause"]
    assert sorted(k for each in result.statements for k in each.findings) == causes
    assert result.summary.count("with a trial") == bool(causes)
    return result


def staged(y, columns):
    """`columns` are named STAGE.VARIABLE."""
    own = tuple(Column(name, v, *name.split(".")[::-1]) for name, v in columns.items())
    stages = tuple(dict.fromkeys(column.stage for column in own))
    return Products(np.empty((len(y), 0, len(stages))), Quality(y), (), stages, columns=own)


@pytest.fixture
def random():
    return np.random.default_rng(3)


def test_a_limit_is_worth_the_defects_counted_beyond_it(random):
    pressure = random.normal(320, 5, N).round()
    y = 1.0 * (random.random(N) < np.where(pressure < 313, 0.9, 0.03))
    action = fit(flat(y, pressure=pressure, speed=random.normal(size=N))).action
    low = pressure < 313
    assert (action.instruction, action.columns) == ("Keep pressure at or above 313.", ["pressure"])
    share = y[low].sum() / y.sum()
    assert action.worth == (
        f"The {low.mean():.0%} of products below it are {share:.0%} of all defects."
    )


def test_a_tool_to_avoid_is_worth_what_the_rest_average(random):
    tool = random.choice(list("ABCD"), N)
    y = 300 - 60 * (tool == "C") + 10 * random.normal(size=N)
    action = fit(flat(y, tool=tool, speed=random.normal(size=N)), higher_is="better").action
    assert action.instruction == "Avoid C in tool."
    assert action.worth.endswith(f"{y[tool != 'C'].mean():.0f} instead of {y.mean():.0f}.")


def test_with_a_target_the_worth_is_the_distance_from_it(random):
    tool = random.choice(list("ABCD"), N)
    y = 20 + random.normal(size=N) * np.where(tool == "C", 6, 1.5)
    action = fit(flat(y, tool=tool, speed=random.normal(size=N)), target=20.0).action
    assert action.instruction == "Avoid C in tool."
    assert f"are {np.sqrt(np.mean((y[tool == 'C'] - 20) ** 2)):.3g} off target" in action.worth


def test_without_a_good_direction_there_is_one_thing_to_check(random):
    a, b = random.normal(size=(2, N))
    action = fit(flat(50 - 2 * a + b + random.normal(size=N), a=a, b=b)).action
    assert (action.instruction, action.columns) == ("Check a first.", ["a"])
    assert action.worth.startswith("Higher readings of a go with lower quality")


def test_the_sensors_of_a_stage_are_one_statement_and_a_small_cause_is_minor(random):
    columns = {
        f"{stage}.temp {side}": heat + 0.7 * random.normal(size=N)
        for stage, heat in zip("123", random.normal(size=(3, N)), strict=True)
        for side in ("left", "right")
    }
    y = 400 - 10 * (columns["2.temp left"] + columns["2.temp right"]) + 3 * columns["3.temp left"]
    result = fit(staged(y + 5 * random.normal(size=N), columns), higher_is="better")
    hot, small = result.statements
    assert (hot.title, hot.is_minor, small.is_minor) == ("Stage 2 is too hot", False, True)
    assert sorted(hot.columns) == ["2.temp left", "2.temp right"]
    assert result.action.instruction == f"Stage 2 is too hot: {hot.limit}."


def test_causes_that_pull_apart_are_told_apart(random):
    columns = {name: random.normal(size=N) for name in ("1.force", "1.speed", "2.flow")}
    y = 3 * columns["1.force"] - 1.2 * columns["1.speed"] + random.normal(size=N)
    result = fit(staged(y, columns), higher_is="worse")
    assert [each.columns for each in result.statements] == [["1.force"], ["1.speed"]]


def test_an_origin_upstream_has_the_limit_to_hold(random):
    gap = random.normal(size=N)
    columns = {"1.gap": gap, "2.force": gap + 0.6 * random.normal(size=N)}
    y = 100 + 20 * columns["2.force"] + 10 * random.normal(size=N)
    result = fit(staged(y, columns), higher_is="worse")
    origin = result.findings[0].origin
    assert (origin.limit.columns, origin.limit.low) == (["1.gap"], None)
    assert result.action.instruction.startswith("Keep 1.gap at or below")
    assert result.action.worth == origin.worth
    assert f"averages {y[gap <= origin.limit.high].mean():.1f} instead" in origin.worth


def test_no_all_clear_comes_before_any_other_action(random):
    result = fit(flat(random.normal(size=N), a=random.normal(size=N), b=random.normal(size=N)))
    assert (result.statements, result.action.columns) == ([], [])
    doubted = with_reading_cautions(result, [Caution(code="x", message="Lost.", serious=True)])
    assert doubted.action.instruction == NO_ALL_CLEAR
    assert doubted.summary.startswith(f"{NO_ALL_CLEAR} {doubted.action.worth} Lost.")
