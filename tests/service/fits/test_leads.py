"""Leads in the API, and the questions that follow them up."""

import csv
import hashlib
import io
import json
from dataclasses import replace
from pathlib import Path

import fastexcel
import polars as pl
import pytest
import sqlalchemy as sa

from linecause.service.basis.config import Config
from linecause.service.fits.service import get_fit, products_of
from linecause.service.idempotency.models import RememberedReply
from tests.led_line import FOLLOWING, RATIO, WEAK, charged, give_leads, upload_charged
from tests.small_line import QUICK, accepted, refused
from tests.stores import files
from tests.tooled_line import FORCE, as_file, ask, frame

TRIED = {"try_as_cause": [RATIO]}


@pytest.fixture
def dataset(client):
    return upload_charged(client, charged())


@pytest.fixture
def fitted(client, run_jobs):
    def fitted(dataset_id, question=None):
        path = f"/v1/fits/{ask(client, dataset_id, question)}"
        run_jobs()
        return path, accepted(client.get(path))["result"]

    return fitted


def test_a_held_back_column_is_a_lead_until_it_is_tried_as_a_cause(client, dataset, fitted):
    _, plain = fitted(dataset)
    assert plain["findings"] == []
    assert (plain["leads"][0]["columns"], plain["leads"][0]["reason"]) == (
        [RATIO],
        FOLLOWING.reason,
    )

    _, tried = fitted(dataset, TRIED)
    assert [finding["columns"] for finding in tried["findings"]] == [[RATIO]]
    assert all(lead["columns"] != [RATIO] for lead in tried["leads"])


def test_a_tried_column_is_scored_moved_and_listed(client, dataset, fitted):
    path, _ = fitted(dataset, TRIED)
    rows = charged(2).drop("wear", "time").with_columns(pl.Series(RATIO, [11.0, 29.0]))
    for sent in ({"json": rows.to_dicts()}, {"files": as_file(rows)}):
        low, high = accepted(client.post(f"{path}/scores", **sent))["products"]
        assert high["predicted_quality"] - low["predicted_quality"] == pytest.approx(4.5, abs=1)
        assert (high["by_column"][0]["column"], high["by_column"][0]["reading"]) == (RATIO, 29)
    lacking = accepted(client.post(f"{path}/scores", json=rows.drop(RATIO).to_dicts()))
    assert [product["missing_readings"] for product in lacking["products"]] == [1, 1]

    moved = accepted(client.post(f"{path}/what-if", json={"readings": {RATIO: 12}}))
    assert moved["quality"] < moved["usual_quality"] - 1
    behind = accepted(client.get(f"{path}/findings/0/products"))["items"]
    assert min(product["readings"][RATIO] for product in behind) > 19
    checked = accepted(client.get(f"{path}/verification?changed_at=2026-03-05T00:00:00Z"))
    assert checked["readings"][0]["mean_before"] == pytest.approx(charged()[RATIO][:96].mean())
    assert accepted(client.get(f"{path}/pareto"))["kinds"] == []


@pytest.mark.parametrize("column", ["tool", FORCE, "F3.heat [C]"])
def test_a_category_or_a_reading_of_a_stage_can_be_tried(client, fitted, column):
    table = frame(skipped=3.0)
    layout = {"layout": json.dumps({"quality": "wear", "outcomes": [column]})}
    dataset = accepted(client.post("/v1/datasets", files=as_file(table), data=layout))["id"]
    path, result = fitted(dataset, {"try_as_cause": [column]})
    number = [finding["columns"] for finding in result["findings"]].index([column])
    scores = accepted(client.post(f"{path}/scores", files=as_file(table)))["products"]
    flagged = [f for s in scores for f in s["by_finding"] if f["number"] == number and f["flagged"]]
    assert len(flagged) == accepted(client.get(f"{path}/findings/{number}/products"))["total"] > 0
    assert client.get(path.removeprefix("/v1")).status_code == 200


@pytest.mark.parametrize(
    ("question", "guessed", "candidate"),
    [
        ({"leave_out": [FORCE]}, True, False),
        ({"leave_out": [RATIO]}, False, False),
        ({"quality": RATIO}, False, False),
        (TRIED, False, True),
        (TRIED | {"leave_out": [RATIO]}, False, False),
        (TRIED | {"adjust_for": [RATIO]}, False, False),
    ],
)
def test_a_column_has_one_part_in_a_fit(client, context, dataset, question, guessed, candidate):
    fit_id = ask(client, dataset, question | {"row_order": "none"})
    with context.database.read() as session:
        products = products_of(session, get_fit(session, fit_id))
    assert (RATIO in products.guessed_outcomes) == guessed
    assert (products.column(RATIO) is not None) == candidate
    assert (RATIO in products.covariates) == ("adjust_for" in question)
    assert products.row_order == "none"


def test_only_another_result_can_be_tried(client, dataset):
    for question, code, words in [
        ({"try_as_cause": [FORCE]}, "invalid_question", "a possible cause"),
        ({"try_as_cause": ["wear"]}, "invalid_question", "is quality"),
        (TRIED | {"quality": RATIO}, "invalid_question", "is quality"),
        ({"try_as_cause": ["scrap ration"]}, "unknown_column", f"Did you mean '{RATIO}'?"),
    ]:
        reply = client.post("/v1/fits", json={"dataset_id": dataset, "question": question})
        assert (refused(reply), words in reply.json()["detail"]) == ((422, code), True), question


def test_rows_in_no_order_cannot_show_that_a_change_worked(client, fitted):
    dataset = upload_charged(client, charged().drop("time"))
    path, result = fitted(dataset, {"row_order": "none"})
    reply = client.get(f"{path}/verification?changed_at=100")
    assert (result["data"]["row_order"], refused(reply)) == ("none", (409, "order_unknown"))
    assert "row_order" in reply.json()["detail"]


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_a_monitor_alerts_on_a_lead_only_once_it_is_tried(make_context, make_client, run_jobs):
    client = make_client(make_context(webhook_hosts=["mes.example"]))
    events = ["monitor.causes_changed", "monitor.episode_appeared"]
    hook = client.post("/v1/webhooks", json={"url": "https://mes.example/", "events": events})
    body = {"dataset_id": upload_charged(client, charged()), "settings": QUICK}
    path = f"/v1/monitors/{accepted(client.post('/v1/monitors', json=body))['id']}"

    def run():
        fit_id = accepted(client.post(f"{path}/runs"))["fit_id"]
        run_jobs()
        return (
            accepted(client.get(f"/v1/fits/{fit_id}"))["result"]["leads"],
            [alert["type"] for alert in accepted(client.get(f"{path}/alerts"))["items"]],
            len(accepted(client.get(f"{hook.headers['location']}/deliveries"))["items"]),
        )

    leads, *raised = run()
    assert (leads[0]["columns"], raised) == ([RATIO], [[], 0])

    wrong = client.patch(path, json={"question": {"try_as_cause": ["nothing"]}})
    assert refused(wrong) == (422, "unknown_column")
    accepted(client.patch(path, json={"question": TRIED}))
    assert accepted(client.patch(path, json={"name": "x"}))["question"]["try_as_cause"] == [RATIO]
    assert run()[1:] == (["cause.appeared"], 1)
    [score] = accepted(client.post(f"{path}/scores", files=as_file(charged(1))))["products"]
    assert score["by_column"][0]["column"] == RATIO
    assert accepted(client.patch(path, json={"question": None}))["question"] is None


def test_leads_have_the_last_table_and_their_text_stays_text(client, context, dataset, fitted):
    path, _ = fitted(dataset)
    give_leads(context, path.split("/")[-1], replace(FOLLOWING, columns=["=A1", "b"]), WEAK)
    text = client.get(f"{path}/export.csv?table=leads").content.decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(text))) == [
        ["first_column", "other_columns", "reason", "chance", "description"],
        ["'=A1", "b", FOLLOWING.reason, "", FOLLOWING.description],
        [*WEAK.columns, "", "weak", "0.41", WEAK.description],
    ]
    book = fastexcel.read_excel(client.get(f"{path}/export.xlsx").content)
    assert book.sheet_names[-3:] == ["operating_window", "leads", "overview"]
    assert book.load_sheet("leads").to_polars()["first_column"].to_list() == ["=A1", *WEAK.columns]
    assert book.load_sheet("findings").height == book.load_sheet("causes").height == 0


def test_a_question_without_the_new_keys_is_written_as_it_was_released(client, context, dataset):
    released = {"leave_out": [FORCE], "adjust_for": [], "keep": {}, "quality": None}
    released |= {"defects": [], "good": [], "higher_is": None}
    body = {"dataset_id": dataset, "question": released, "settings": {}}
    fit = accepted(client.post("/v1/fits", json=body, headers={"Idempotency-Key": "one"}))
    assert fit["question"] == released
    then = json.dumps([body | {"dataset_version": None, "window": None}], sort_keys=True)
    with context.database.read() as session:
        digest = session.scalar(sa.select(RememberedReply.request_digest))
    assert digest == hashlib.sha256(then.encode()).hexdigest()


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_older_result_has_no_leads(release, place, make_context, make_client):
    stored = files.restore(Config(**place), Path(files.__file__).with_name(release))
    client, path = make_client(make_context()), f"/fits/{stored['succeeded']}"
    assert accepted(client.get(f"/v1{path}"))["result"]["leads"] == []
    page = client.get(path)
    assert (page.status_code, "Worth a look" in page.text) == (200, False)
