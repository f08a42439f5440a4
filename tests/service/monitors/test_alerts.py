import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linecause.service.monitors.alerts import Sighting, Watch, advance

GAP, TWIN, FORCE = ("gap", "F3"), ("gap 2", "F3"), ("force", "F5")
DECISIVE, NAMED, FAINT = Sighting(GAP, 6.0), Sighting(GAP, 3.5), Sighting(GAP, 1.0)


def alerts(fits, turnover=0.1):
    """(run, what, cell) for each alert over a sequence of fits."""
    watch, raised = Watch(), []
    for run, seen in enumerate(fits):
        change = advance(watch, seen, turnover)
        watch = change.watch
        raised += [(run, "appeared", cell) for cell in change.appeared]
        raised += [(run, "cleared", cell) for cell in change.cleared]
    return raised


def test_a_decisive_cause_appears_at_once_and_only_once():
    assert alerts([[], *[[DECISIVE]] * 30]) == [(1, "appeared", GAP)]


@pytest.mark.parametrize(("turnover", "run"), [(1.0, 1), (0.1, 5), (0.01, 50)])
def test_a_modest_cause_waits_for_half_a_window_however_often_the_monitor_runs(turnover, run):
    assert alerts([[NAMED]] * 60, turnover) == [(run, "appeared", GAP)]


def test_refitting_the_same_products_confirms_nothing_and_clears_nothing():
    assert alerts([[NAMED]] * 50, turnover=0) == []
    assert alerts([[DECISIVE], *[[]] * 50], turnover=0) == [(0, "appeared", GAP)]


def test_a_chance_pattern_that_lasts_a_few_runs_raises_nothing():
    assert alerts(([[NAMED]] * 5 + [[]]) * 10) == []


def test_a_cell_with_no_effect_of_its_own_never_appears():
    assert alerts([[FAINT]] * 50) == []


def test_a_borderline_cause_that_comes_and_goes_stays_active():
    assert alerts([[DECISIVE], *([[]] * 9 + [[FAINT]]) * 5]) == [(0, "appeared", GAP)]


def test_a_cause_clears_after_a_whole_window_and_can_return():
    fits = [[DECISIVE], *[[]] * 12, [DECISIVE]]
    assert alerts(fits) == [(0, "appeared", GAP), (10, "cleared", GAP), (13, "appeared", GAP)]


def test_a_weak_cause_must_stay_away_for_five_windows():
    fits = [[DECISIVE], [NAMED], *[[]] * 49, [NAMED], *[[]] * 50]
    assert alerts(fits) == [(0, "appeared", GAP), (101, "cleared", GAP)]


def test_twin_sensors_taking_turns_are_one_cause():
    first, second = Sighting(GAP, 6.0, frozenset({TWIN})), Sighting(TWIN, 6.0, frozenset({GAP}))
    assert alerts([[first]] + [[second]] * 30) == [(0, "appeared", GAP)]


def test_twins_taking_turns_confirm_each_other():
    first, second = Sighting(GAP, 3.5, frozenset({TWIN})), Sighting(TWIN, 3.5, frozenset({GAP}))
    assert alerts([[first], [second]] * 10) == [(5, "appeared", TWIN)]


def test_causes_are_followed_separately():
    fits = [[DECISIVE], [DECISIVE, Sighting(FORCE, 9.0)], *[[Sighting(FORCE, 9.0)]] * 10]
    assert alerts(fits) == [(0, "appeared", GAP), (1, "appeared", FORCE), (11, "cleared", GAP)]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.sampled_from([[], [], [], [FAINT], [NAMED], [DECISIVE]]), max_size=60))
def test_alerts_alternate_and_a_cause_lasts_at_least_a_window(fits):
    raised = alerts(fits, turnover=0.25)
    assert [what for _, what, _ in raised] == (["appeared", "cleared"] * 30)[: len(raised)]
    for (appeared, *_), (cleared, *_) in zip(raised[::2], raised[1::2], strict=False):
        assert cleared - appeared >= 4


def test_a_column_that_joins_a_known_cause_in_a_pair_must_last():
    pair = [
        Sighting(cell, 9.0, partners=frozenset({other}))
        for cell, other in [(GAP, FORCE), (FORCE, GAP)]
    ]
    assert alerts([[DECISIVE], pair] * 10) == [(0, "appeared", GAP)]
    assert alerts([[DECISIVE], *[pair] * 10]) == [(0, "appeared", GAP), (6, "appeared", FORCE)]
    assert alerts([pair]) == [(0, "appeared", GAP), (0, "appeared", FORCE)]


def test_a_cause_does_not_clear_while_it_is_a_suspect():
    watch = advance(Watch(), [DECISIVE], 1.0).watch
    assert advance(watch, [], 1.0, suspects={GAP}).cleared == ()
    assert advance(watch, [], 1.0, suspects={FORCE}).cleared == (GAP,)
