"""The order of names, the chances of leads, and the shares that are pooled over them."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import kinds
from benchmarks.scorecard import hard_episodes, ranking, table
from benchmarks.scorecard.rows import Measure, Row, Section
from benchmarks.scorecard.running import record_of, run_once
from linecause import InputError


def entry(columns, chance=None):
    return SimpleNamespace(columns=list(columns), chance=chance)


def pooled(row):
    now = {"s: row": record_of(row, 0, [run_once(row, 0, run) for run in range(row.runs)])}
    listed = table.entries([Section("s", [row])], now, now, details=False)
    assert not any(each.difference.mark for each in listed)
    return {each.measure: each.now.split()[0] for each in listed if each.row == table.POOLED}


def test_findings_come_before_leads_which_may_be_absent():
    result = SimpleNamespace(findings=[entry("ab")])
    assert ranking.names_of(result) == ["a", "b"]
    result.leads = [entry("b"), entry("c")]
    assert ranking.names_of(result) == ["a", "b", "c"]


def test_chances_are_pooled_over_the_leads_of_lines_with_no_finding():
    results = [
        SimpleNamespace(findings=[], leads=[entry("a", 0.3), entry("b", 0.2), entry("c", 0.2)]),
        SimpleNamespace(findings=[], leads=[entry("a", 1.0), entry("b", 0.1), entry("c")]),
        SimpleNamespace(findings=[entry("a")], leads=[entry("b", 0.5)]),
    ]

    def build(_, run):
        return SimpleNamespace(columns=frozenset("a"), result=results[run])

    figures = pooled(Row("row", build, ranking.CALIBRATION, 3, lambda line: line.result))
    assert list(figures.values()) == ["20.0", "25.0", "–", "–", "100.0", "100.0"]


def test_a_refused_run_misses_all_that_it_was_to_find():
    def fit(line):
        if line == 3:
            raise InputError("no", "No.")

    found = Measure("found", lambda line, _: line, "higher", "share", among=lambda line, _: line)
    assert pooled(Row("row", lambda _, run: (1, 3)[run], (found,), 2, fit))["found, %"] == "25.0"


@pytest.mark.parametrize("name", hard_episodes.HARD_EPISODES)
def test_the_true_column_of_a_hard_episode_moves_furthest(name):
    def still(*_):
        return np.zeros((kinds.N, 5, 5))

    for seed in range(10):
        case = hard_episodes.HARD_EPISODES[name](np.random.default_rng(seed), still)
        moves = {
            each.name: np.abs(each.values[case.inside]).max() for each in case.products.recorded()
        }
        size = moves.pop(case.column)
        assert 3 <= size <= 30 and max(moves.values()) <= size / 3
        assert (np.count_nonzero(list(moves.values())) >= 8) == name.startswith("ripples")
