"""Speed may not cost truth: the fast search against the exhaustive one, and a golden master.

To accept a deliberate change:  UPDATE_SNAPSHOT=1 pytest tests/engine/test_shortcuts.py
"""

import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks import scenarios
from tests.engine.lines import codes, crucial, effects, fit, rates

GOLDEN = Path(__file__).with_name("golden.json")
LINES = {
    "pass/fail": scenarios.real_cause,
    "normal": partial(scenarios.real_cause, kind="normal"),
    "drift": partial(scenarios.real_cause, rho=0.9),
    "counts": partial(scenarios.overdispersed, kind="counts", cause=True),
    "two-sided": partial(scenarios.single_cell, two_sided=True),
    "a big grid": partial(scenarios.real_cause, kind="normal", n=600, shape=(24, 16)),
}


def products_of(name):
    return LINES[name](np.random.default_rng(11)).products


@pytest.mark.parametrize("name", LINES)
def test_the_fast_search_gives_the_rates_of_the_exhaustive_one(name):
    fast, whole = (
        fit(products_of(name), search=search, resamples=10) for search in ("fast", "exhaustive")
    )
    assert crucial(fast) == crucial(whole) != set()
    assert rates(fast) == pytest.approx(rates(whole), abs=0.21)


@pytest.mark.parametrize("name", LINES)
def test_the_default_fit_matches_the_golden_master(name):
    result = fit(products_of(name), resamples=100)
    found = {
        "crucial": sorted(crucial(result)),
        "warnings": sorted(codes(result)),
        "rates": {key: rate for key, rate in rates(result).items() if rate},
        "effects": {" ".join(cell): round(e, 6) for cell, e in effects(result).items() if e},
        "figures": [result.test.p_value, round(result.validation.explained, 6)],
    }
    golden = json.loads(GOLDEN.read_text()) if GOLDEN.exists() else {}
    if os.environ.get("UPDATE_SNAPSHOT"):
        golden[name] = found
        GOLDEN.write_text(json.dumps(golden, indent=1) + "\n")
    expected = golden[name]
    assert (found["crucial"], found["warnings"]) == (expected["crucial"], expected["warnings"])
    assert found["effects"] == pytest.approx(expected["effects"], abs=1e-4)
    assert found["figures"] == pytest.approx(expected["figures"], abs=2e-3)
    # Another processor's rounding may tip a resample or two.
    zeros = dict.fromkeys(rates(result), 0)
    assert rates(result) == pytest.approx(zeros | expected["rates"], abs=0.021)
