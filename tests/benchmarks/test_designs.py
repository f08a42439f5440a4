"""The simulated experiments are what they are called, and are judged as statsmodels would."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from benchmarks.scorecard import designs, measures, plans
from benchmarks.scorecard.designs import Effect


@pytest.mark.parametrize("name", plans.PLANS)
def test_a_plan_is_orthogonal_and_its_effects_can_be_tested(name):
    for seed in range(8):
        x = plans.PLANS[name](np.random.default_rng(seed)).settings
        assert 8 <= len(x) <= 64
        assert np.allclose(x.T @ x, np.diag(np.diag(x.T @ x))) and np.allclose(x.sum(axis=0), 0)
        line = designs.with_effects(np.random.default_rng(seed), plans.PLANS[name])
        assert 1 <= len(line.effects) <= 4 and all(0 <= each.p <= 1 for each in line.effects)
        assert line.columns <= set(line.frame.columns)
        if name not in ("resolution III", "resolution IV"):
            assert not any(each.aliases for each in line.effects)


@pytest.mark.parametrize(("resolution", "length"), [("III", 3), ("IV", 4), ("V", 5)])
def test_a_fraction_has_its_resolution(resolution, length):
    for seed in range(25):
        x = plans.fraction(np.random.default_rng(seed), resolution).settings
        words = (word for size in range(1, 6) for word in combinations(range(x.shape[1]), size))
        assert len(next(word for word in words if np.ptp(x[:, word].prod(axis=1)) == 0)) == length


def test_the_f_tests_agree_with_statsmodels():
    random = np.random.default_rng(0)
    (a, b, noise), tool = random.normal(size=(3, 18)), np.arange(18) % 3
    table = pd.DataFrame({"a": a, "ab": a * b, "tool": tool, "y": a + tool + noise})
    expected = anova_lm(ols("y ~ a + ab + C(tool)", table).fit(), typ=2)["PR(>F)"]
    blocks = [a[:, None], (a * b)[:, None], np.eye(3)[tool, 1:]]
    got = designs.p_values(blocks, table["y"].to_numpy())
    assert got == pytest.approx(expected[["a", "ab", "C(tool)"]].tolist())


@pytest.mark.parametrize(
    ("aliases", "look_alikes", "named", "false"),
    [("c", "ab", 1, False), ("c", "", 0, True), ("", "ab", 0, True)],
)
def test_a_look_alike_counts_only_for_an_aliased_effect(aliases, look_alikes, named, false):
    line = replace(
        designs.without_effect(np.random.default_rng(0), plans.full),
        columns=frozenset("ab"),
        effects=(Effect(frozenset("ab"), 1e-5, frozenset(aliases)),),
    )
    cause = SimpleNamespace(status="cause", columns=["c"], look_alikes=list(look_alikes))
    result = SimpleNamespace(findings=[cause])
    assert measures.EFFECTS_NAMED.of(line, result) == named
    assert measures.IDLE_NAMED.of(line, result) == false
