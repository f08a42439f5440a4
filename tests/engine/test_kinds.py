"""Quick, seeded versions of the targets in the scorecard."""

from functools import partial

import numpy as np
import pytest

from benchmarks import kinds
from tests.engine.lines import fit

pytestmark = pytest.mark.study


def named(make, count):
    made = [make(np.random.default_rng([8, seed])) for seed in range(count)]
    return [(each, kinds.causes_of(fit(each.products, resamples=9))) for each in made]


@pytest.mark.parametrize("name", kinds.KINDS)
def test_the_whole_cause_is_named_and_seldom_more(name):
    results = named(kinds.KINDS[name], 4)
    assert sum(planted.found_in(names) for planted, names in results) >= 3
    assert sum(bool(names - planted.columns) for planted, names in results) <= 1


@pytest.mark.parametrize("name", kinds.QUIET)
def test_idle_categories_and_gaps_are_seldom_blamed(name):
    assert sum(bool(names) for _, names in named(kinds.QUIET[name], 5)) <= 1


def test_most_kinds_are_found_on_real_readings(shared_data):
    readings = partial(kinds.real, folder=shared_data)
    results = [named(partial(make, readings=readings), 1)[0] for make in kinds.KINDS.values()]
    assert sum(planted.found_in(names) for planted, names in results) >= 6
