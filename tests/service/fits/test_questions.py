"""Many questions of one stored dataset, each judged by a file cut down to ask the same."""

import hashlib
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause.service.fits.questions import describe
from linecause.service.fits.service import get_fit, products_of, question_of, request_of
from linecause.service.idempotency.models import RememberedReply
from linecause.service.jobs.runner import Runner
from tests.small_line import QUICK, accepted, refused
from tests.stores import files
from tests.tooled_line import FORCE, as_file, frame, upload_frame


@pytest.fixture
def ask(client, run_jobs):
    def ask(dataset_id, window=None, **question):
        body = {"dataset_id": dataset_id, "window": window, "question": question, "settings": QUICK}
        fit_id = accepted(client.post("/v1/fits", json=body))["id"]
        run_jobs()
        return accepted(client.get(f"/v1/fits/{fit_id}"))

    return ask


def causes(fit):
    return {c for f in fit["result"]["findings"] if f["status"] == "cause" for c in f["columns"]}


def upload(client, table, **layout):
    data = {"layout": json.dumps(layout)}
    return accepted(client.post("/v1/datasets", files=as_file(table), data=data))["id"]


def inspected(table):
    """Forces above the limit crack, and T3 scratches."""
    verdict = pl.when(pl.col(FORCE) > 801).then(pl.lit("crack"))
    verdict = verdict.when((pl.col("tool") == "T3") & (pl.col("wear") > 22.5))
    return table.with_columns(verdict=verdict.then(pl.lit("scratch")).otherwise(pl.lit("OK")))


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_a_column_can_be_left_out_or_adjusted_for(client, ask):
    dataset_id = upload_frame(client, frame())
    plain, without = ask(dataset_id), ask(dataset_id, leave_out=[FORCE])
    assert (plain["question"], causes(plain)) == (None, {FORCE, "tool"})
    assert (without["question"]["leave_out"], causes(without)) == ([FORCE], {"tool"})
    assert FORCE not in {cell["column"] for cell in without["result"]["cells"]}

    adjusted = ask(dataset_id, adjust_for=["tool"])
    assert causes(adjusted) == {FORCE}
    assert {term["name"] for term in adjusted["result"]["model"]["covariates"]} == {"tool"}
    assert len(accepted(client.get("/v1/datasets"))["items"]) == 1


def test_keeping_levels_in_a_range_is_as_if_the_file_held_no_more(client, context, ask):
    table, window = frame(600), {"since": "2026-03-03T00:00:00Z", "last": 200}
    question = {"keep": {"tool": ["T1", "T3"]}, "adjust_for": ["F1.gap [mm]"]}
    fit = ask(upload_frame(client, table), window, **question)
    part = table[48:].filter(pl.col("tool").is_in(["T1", "T3"])).tail(200)
    alone = ask(upload_frame(client, part), adjust_for=["F1.gap [mm]"])
    assert (fit["n_products"], fit["result"]) == (200, alone["result"])

    with context.database.read() as session:
        stored = get_fit(session, fit["id"])
        for some in ({"columns": [FORCE]}, {"variables": ["force"], "stages": ["F2"]}):
            products = products_of(session, stored, **some)
            assert [column.name for column in products.recorded()] == [FORCE]
            assert products.column(FORCE).values.tolist() == part[FORCE].to_list()
            assert products.covariates["F1.gap [mm]"].tolist() == part["F1.gap [mm]"].to_list()
        phrases = ["only where tool is T1 or T3", "adjusted for F1.gap [mm]"]
        assert describe(question_of(stored)) == phrases
        again = request_of(stored).model_dump(mode="json")
    assert accepted(client.post("/v1/fits", json=again))["n_products"] == 200


def test_another_result_or_one_kind_of_defect_can_be_the_quality(client, ask):
    table = inspected(frame())
    dataset_id = upload(client, table, quality="verdict", outcomes=["wear"])
    wear = ask(dataset_id, quality="wear", higher_is="worse")
    assert wear["result"]["data"]["mean_quality"] == pytest.approx(table["wear"].mean())
    assert wear["result"]["operating_window"] is not None

    for kind, other, cause in (("crack", "scratch", FORCE), ("scratch", "crack", "tool")):
        fit, rest = ask(dataset_id, defects=[kind]), table.filter(pl.col("verdict") != other)
        assert (fit["n_products"], causes(fit)) == (len(rest), {cause})
        assert fit["result"]["data"]["mean_quality"] == pytest.approx(
            (rest["verdict"] == kind).mean()
        )
    assert ask(dataset_id, good=["OK", "scratch"])["n_products"] == len(table)


def test_a_question_that_cannot_be_asked_is_refused_with_its_cause(client):
    table = inspected(frame())
    dataset_id = upload(client, table, quality="wear", outcomes=["verdict"])
    everything = [name for name in table.columns if "." in name or name == "tool"]
    for question, code, words in [
        ({"leave_out": ["F2.force"]}, "unknown_column", f"Did you mean '{FORCE}'?"),
        ({"adjust_for": ["verdict"]}, "invalid_question", "another result"),
        ({"quality": "tool"}, "invalid_question", "a possible cause"),
        ({"quality": "verdict"}, "invalid_question", "'OK', 'crack', 'scratch'"),
        ({"quality": "verdict", "defects": ["dent"]}, "unknown_level", "never 'dent'"),
        ({"keep": {"tool": ["T9"]}}, "unknown_level", "'T1', 'T2'"),
        ({"keep": {FORCE: [str(table[FORCE][0])]}}, "too_few_products", "at least 8"),
        ({"leave_out": ["tool"], "adjust_for": ["tool"]}, "invalid_question", "both"),
        ({"leave_out": everything}, "invalid_question", "no column"),
    ]:
        reply = client.post("/v1/fits", json={"dataset_id": dataset_id, "question": question})
        assert refused(reply) == (422, code), question
        assert words in reply.json()["detail"]
    assert accepted(client.get("/v1/fits"))["items"] == []


def test_a_request_with_no_question_is_remembered_as_the_first_release_did(client, context):
    body = {"dataset_id": upload_frame(client, frame()), "settings": {}}
    accepted(client.post("/v1/fits", json=body, headers={"Idempotency-Key": "one"}))
    then = json.dumps([body | {"dataset_version": None, "window": None}], sort_keys=True)
    with context.database.read() as session:
        digest = session.scalar(sa.select(RememberedReply.request_digest))
    assert digest == hashlib.sha256(then.encode()).hexdigest()


@pytest.mark.parametrize("database_kind", files.KINDS)
def test_a_fit_half_done_by_the_first_release_starts_again(place, make_context, make_client):
    config = Config(**place)
    stored = files.restore(config, Path(files.__file__).with_name("0.1.0"))
    values = {"id": stored["queued"], "old": np.arange(9).tobytes()}
    database = Database(config)
    with database.write() as session:
        for statement in (
            "UPDATE fits SET status = 'running', progress = 0.5 WHERE id = :id",
            "UPDATE jobs SET state = 'done', attempts = 1, output = :old WHERE fit_id = :id",
            "INSERT INTO jobs (fit_id, step, kind, state, attempts, queued_at) "
            "SELECT fit_id, 1, 'shard', 'queued', 0, queued_at FROM jobs WHERE fit_id = :id",
        ):
            session.execute(sa.text(statement), values)
    database.close()

    context = make_context()
    client, path = make_client(context), f"/v1/fits/{stored['queued']}"
    assert accepted(client.get(path))["progress"] == 0
    Runner(context, "test").drain()
    assert accepted(client.get(path))["verdict"] == "causes_found"
