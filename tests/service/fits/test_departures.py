"""A column may be ranked in an episode without being a suspect in it."""

from dataclasses import replace

import pytest

import linecause
from linecause.cli.answer import print_diagnosis
from linecause.service.fits.departures import departure_of, is_suspect_in
from linecause.service.monitors.events import _about_episode
from tests.web import lines


@pytest.fixture(scope="module")
def stepped():
    """With a second column ranked behind the suspect, and many that changed together."""
    x, quality = lines.stepped()
    names = {"variables": lines.VARIABLES, "stages": lines.STAGES}
    result = linecause.diagnose(x, quality, **names, settings={"resamples": 10})
    [episode] = result.episodes
    first = episode.departures[0]
    second = replace(first, column="S1 | force", description="force at S1 was a little higher.")
    crowd = [cell.column for cell in result.cells[:8]]
    result.episodes[0] = replace(episode, departures=[first, second], changed_together=crowd)
    return result


def test_a_suspect_belongs_to_the_episodes_that_it_was_named_for(stepped):
    [suspect], [own] = stepped.findings, stepped.episodes
    slight = replace(own.departures[0], aspect="spread")
    other = replace(own, start=10, end=40, n_products=30, departures=[slight])
    assert (is_suspect_in(suspect, own), is_suspect_in(suspect, other)) == (True, False)
    both = replace(stepped, episodes=[other, own])
    assert departure_of(both, suspect.columns[0]) == own.departures[0]


def test_an_alert_is_about_suspects_and_says_when_there_is_none(stepped):
    [episode] = stepped.episodes
    alert = _about_episode(episode, stepped)
    assert alert["cells"] == [{"variable": "speed", "stage": "S3"}]
    assert "At least 8 columns changed at once" in alert["message"]
    assert "no suspect" not in alert["message"]

    alert = _about_episode(episode, replace(stepped, findings=[]))
    assert (alert["cells"], alert["findings"]) == ([], [])
    assert f"it is no suspect: {episode.departures[0].description}" in alert["message"]


def test_the_ranking_is_shown_with_its_caution(stepped, capsys, tmp_path):
    print_diagnosis(stepped)
    assert "S3 | speed, S1 | force" in capsys.readouterr().out
    stepped.write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    ranking = report.index("the likeliest first: speed at S3, force at S1.")
    assert ranking < report.index("At least 8 columns changed at once, so the first")
