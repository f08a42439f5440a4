"""Leads in a notebook and in the terminal."""

from dataclasses import replace

import pytest

import linecause
from linecause.cli.answer import print_diagnosis
from linecause.web.wording import split_summary
from tests.led_line import FOLLOWING, RATIO, WEAK, charged


@pytest.fixture(scope="module")
def result():
    return linecause.analyze(charged(), quality="wear", settings={"resamples": 10})


def test_a_held_back_column_reaches_the_result_and_its_report(result, tmp_path):
    assert (result.findings, result.leads[0].columns) == ([], [RATIO])
    assert result.to_dict()["leads"][0]["reason"] == "may_follow_quality"
    result.write_report(tmp_path / "report.html")
    assert "Worth a look" in (tmp_path / "report.html").read_text()


def test_a_notebook_shows_leads_apart_and_as_text(result):
    shown = replace(result, leads=[replace(FOLLOWING, columns=["<i>"]), WEAK])
    assert "leads: <i> and F1.gap [mm]" in repr(shown)
    assert "causes:" not in repr(shown)
    html = shown._repr_html_()
    assert all(words in html for words in ("not causes", "&lt;i&gt;", "about 4 in 10"))
    assert "Worth a look" not in replace(result, leads=[])._repr_html_()


def test_the_terminal_lists_leads_under_their_own_title(result, capsys):
    print_diagnosis(
        replace(result, leads=[replace(FOLLOWING, columns=["a\x1b[2Jb"]), WEAK]), verbose=True
    )
    before, listed = " ".join(capsys.readouterr().out.split()).split(
        "Worth a look: leads, not causes"
    )
    assert "Likely causes" not in before
    assert all(words in listed for words in ("may follow quality", "about 4 in 10", "may be none"))
    assert "\x1b" not in listed


def test_a_full_stop_in_the_name_of_a_lead_does_not_end_the_headline(result):
    lead = replace(FOLLOWING, columns=["Rej. ratio"])
    worded = replace(result, leads=[lead], summary="Rej. ratio was held back. Try it.")
    assert split_summary(worded) == ("Rej. ratio was held back.", "Try it.")
