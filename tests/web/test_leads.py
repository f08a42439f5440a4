"""Leads on the result page and in the report, and rows that are in no order."""

import itertools
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linecause.service.fits.service import get_fit
from linecause.web.leads import chance_words
from tests.led_line import DRIFTING, FOLLOWING, RATIO, WEAK, charged, give_leads, upload_charged
from tests.small_line import accepted
from tests.tooled_line import ask, upload_frame
from tests.web import lines
from tests.web.test_investigation import option


@pytest.fixture
def page_of(client, context, run_jobs):
    def page_of(table, *leads, **question):
        fit_id = ask(client, upload_charged(client, table), question)
        run_jobs()
        give_leads(context, fit_id, *leads)
        return f"/fits/{fit_id}"

    return page_of


def buttons(markup):
    return re.findall(r'action="[^"]*/leads/(\d)/try"', markup)


def test_a_chance_is_said_in_tenths_and_is_never_certain():
    said = [chance_words(chance) for chance in (None, 0.0, 0.12, 0.41, 1.0)]
    assert said == ["", "under 1 in 10", "about 1 in 10", "about 4 in 10", "over 9 in 10"]


def test_a_held_back_column_is_no_all_clear_and_a_weak_one_changes_nothing(client, page_of):
    odd = replace(FOLLOWING, columns=[lines.HOSTILE], reason="some_new_reason")
    held, weak = page_of(charged(), FOLLOWING, odd, WEAK), page_of(charged(), WEAK)
    for markup in (client.get(held).text, client.get(f"/v1{held}/report").text):
        for words in ("2 columns held back", "no all-clear", "Some new reason", "About 4 in 10"):
            assert words in markup
        for words in (lines.HOSTILE, "What would have shown", "Check the join", "Cause 1"):
            assert words not in markup
    assert "<form" not in client.get(f"/v1{held}/report").text
    markup = client.get(weak).text
    assert WEAK.description in markup
    assert ("What would have shown" in markup, "no all-clear" in markup) == (True, False)


def test_leads_come_after_the_causes(client, page_of):
    markup = client.get(page_of(charged(), WEAK, try_as_cause=[RATIO])).text
    assert markup.index("Cause 1") < markup.index("Worth a look") < markup.index(WEAK.description)
    assert "Cause 2" not in markup


def test_a_click_is_offered_only_where_it_can_help(client, page_of):
    leads, untimed = (FOLLOWING, DRIFTING, WEAK, DRIFTING), charged().drop("time")
    timed = page_of(charged(), *leads)
    assert buttons(client.get(timed).text) == ["0"]
    assert buttons(client.get(page_of(untimed, *leads)).text) == ["0", "1"]
    assert buttons(client.get(page_of(untimed, *leads, row_order="time")).text) == ["0"]
    replies = [client.post(f"{timed}/leads/{number}/try") for number in (1, 2, 4, -1)]
    assert [reply.status_code for reply in replies] == [409, 409, 404, 404]


def test_rows_in_no_order_are_not_drawn_in_time_until_the_user_says(client, run_jobs, page_of):
    first = page_of(charged().drop("time"), DRIFTING, try_as_cause=[RATIO])
    in_time = ("Taken as production order", "Order in the file", "Check the change")
    assert all(words in client.get(first).text for words in in_time)

    second = client.post(f"{first}/leads/0/try").url.path
    run_jobs()
    markup = client.get(f"{second}?cell=0-0").text
    assert "Taken as no order" in markup
    assert not any(words in markup for words in in_time)
    assert client.get(f"{second}/verification?changed_at=80").status_code == 422

    kept = [{"try_as_cause": [RATIO]}, {"row_order": "none"}]
    answers = {
        "so_far": [str(part).replace("'", '"') for part in kept],
        "row_order": option(markup, "row_order", "Production order"),
        "adjust_for": option(markup, "adjust_for", RATIO),
    }
    third = client.post(f"{second}/refit", data=answers).url.path
    asked = accepted(client.get(f"/v1{third}"))["question"]
    assert (asked["row_order"], asked["adjust_for"]) == ("time", [RATIO])


def test_an_episode_without_a_suspect_draws_what_differed_most(client, context, run_jobs):
    fit_id = lines.start_fit(client, lines.as_arrays(*lines.stepped()))["id"]
    run_jobs()
    with context.database.write() as session:
        fit = get_fit(session, fit_id)
        fit.result = fit.result | {"findings": [], "suspects": []}
    markup = client.get(f"/fits/{fit_id}").text
    assert re.search("quality and speed at S3[^<]* in production order", markup)
    assert "What differed then" in markup
    assert 'id="suspects"' not in markup


def test_an_experiment_of_eight_runs_has_all_its_pages(client, run_jobs):
    design = np.array(list(itertools.product([-1, 1], repeat=3)))
    wear = 20 + 5 * design[:, 0] + np.random.default_rng(0).normal(0, 0.2, 8)
    table = pl.DataFrame(design + 3, ["speed", "feed", "depth"]).with_columns(wear=wear.round(2))
    path = f"/fits/{ask(client, upload_frame(client, table), None)}"
    run_jobs()
    assert "Cause 1" in client.get(path).text
    pages = (f"{path}/findings/0", f"{path}/cells/1-0", f"{path}/what-if", f"/v1{path}/report")
    for address in pages:
        reply = client.get(address)
        assert (reply.status_code, re.findall(r"\bnan\b", reply.text)) == (200, []), address
