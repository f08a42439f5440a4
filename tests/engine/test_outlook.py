from dataclasses import replace

import numpy as np
import pytest

from benchmarks.partial_scores import SETTINGS, calibration_error, line, up_to
from linecause.engine import Column, Quality, diagnose, score


def waiting(products):
    return replace(products, quality=Quality(np.full(len(products.x), np.nan)))


@pytest.mark.parametrize("cause", ["a limit", "a tool"])
def test_scores_are_calibrated_before_the_cause_is_reached(cause):
    result = diagnose(line(cause, True, 3000, 100)[0], SETTINGS)
    new, truth = line(cause, True, 20_000, 101)
    early = waiting(up_to(new, 3))
    scores = score(result, early)
    assert set(scores.reached) == {"S3"}
    assert calibration_error(truth, scores.quality) < 0.02
    assert np.corrcoef(truth, scores.quality)[0, 1] > 0.5
    # A result of an earlier release has no forecasts, and gives each product about the average.
    plain = score(replace(result, outlook=None), early).quality
    assert plain == pytest.approx(truth.mean(), abs=0.03)


def test_a_rare_level_is_told_from_a_new_one_among_hundreds():
    products = line("a tool", False, 2000, 102)[0]
    tools = products.columns[1].values
    tools = np.where(tools == "A", [f"r{row % 150}" for row in range(len(tools))], tools)
    products = replace(products, columns=(Column("S4.tool", tools, "tool", "S4"),))
    result = diagnose(products, SETTINGS)
    assert score(result, products).unseen_levels == {}
    sent = Column("S4.tool", np.array(["B", "new", "C"]), "tool", "S4")
    scores = score(result, replace(products.take(np.zeros(3, int)), columns=(sent,)))
    assert scores.unseen_levels["S4.tool"].tolist() == ["", "new", ""]
    good, new, bad = scores.quality
    assert (new - good) / (bad - good) == pytest.approx(np.mean(tools == "C"), abs=0.03)
