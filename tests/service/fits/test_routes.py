import json
import threading
from dataclasses import fields

import pytest
import sqlalchemy as sa

from linecause import engine, tables
from linecause.service.datasets.models import Chunk, Dataset, KnownProduct
from linecause.service.fits.models import Fit, Job
from linecause.service.fits.schemas import FitReply
from tests.small_line import QUICK, accepted, arrays, queue_fit, refused, upload

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


def direct_result(body, **settings):
    products = tables.read_arrays(tables.Arrays(**body)).products
    return engine.diagnose(products, engine.Settings(**QUICK | settings)).to_dict()


@both_databases
def test_a_fit_is_queued_and_gives_the_engines_own_result(client, run_jobs):
    reply = client.post("/v1/fits", json={"dataset_id": upload(client), "settings": QUICK})
    queued = reply.json()
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/fits/{queued['id']}")
    assert (queued["status"], queued["progress"], queued["result"]) == ("queued", 0, None)
    unsaid = {item.name for item in fields(engine.Settings)} - set(queued["settings"])
    assert unsaid == {"lags", "min_share_inside"}
    assert (queued["settings"]["family"], queued["settings"]["criterion"]) == ("normal", "bic")

    run_jobs()
    fit = accepted(client.get(reply.headers["location"]))
    assert (fit["status"], fit["progress"], fit["error"]) == ("succeeded", 1, None)
    assert fit["result"] == direct_result(arrays())
    assert FitReply.model_validate(fit).model_dump(mode="json") == fit


def test_the_resolved_settings_repeat_a_fit(client, run_jobs):
    dataset_id = upload(client)
    first = queue_fit(client, dataset_id)
    second = queue_fit(client, dataset_id, **accepted(client.get(f"/v1/fits/{first}"))["settings"])
    run_jobs()
    results = [accepted(client.get(f"/v1/fits/{fit_id}"))["result"] for fit_id in (first, second)]
    assert results[0]["cells"] == results[1]["cells"]


def test_a_fit_keeps_to_its_version_and_window(client, run_jobs):
    whole = arrays(150)
    dataset_id = upload(client, whole)
    request = {"dataset_id": dataset_id, "window": {"last": 100}, "settings": QUICK}
    before = accepted(client.post("/v1/fits", json=request))
    accepted(client.post(f"/v1/datasets/{dataset_id}/products", json=arrays(50, first=150)))
    pinned = accepted(client.post("/v1/fits", json=request | {"dataset_version": 1}))
    run_jobs()

    latest = whole | {key: whole[key][50:] for key in ("ids", "x", "y")}
    for queued in (before, pinned):
        fit = accepted(client.get(f"/v1/fits/{queued['id']}"))
        assert (fit["dataset_version"], fit["n_products"]) == (1, 100)
        assert fit["result"] == direct_result(latest)


@pytest.mark.parametrize(
    ("data", "request_body", "named"),
    [
        (arrays() | {"y": [1.0] * 120}, {}, "1"),
        (arrays(), {"settings": {"family": "bernoulli"}}, "bernoulli"),
        (arrays(4), {}, "4 products"),
        (arrays(), {"window": {"last": 3}}, "3 products"),
        (arrays(), {"settings": {"ranks": [4]}}, "rank"),
        (arrays(), {"settings": {"resample": 5}}, "Did you mean 'resamples'"),
        (arrays(), {"settings": {"seed": "a"}}, "seed"),
        (arrays(), {"settings": {"resamples": 10_001}}, "LINECAUSE_MAX_RESAMPLES"),
        (arrays(), {"dataset_version": 2}, "no version 2"),
        (arrays(), {"setings": {}}, "setings: Unknown key"),
    ],
)
def test_bad_input_is_refused_before_anything_is_queued(client, data, request_body, named):
    reply = client.post("/v1/fits", json={"dataset_id": upload(client, data), **request_body})
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert named.lower() in reply.json()["detail"].lower()
    assert accepted(client.get("/v1/fits"))["items"] == []


def test_an_unknown_dataset_and_broken_json_are_named(client):
    assert refused(client.post("/v1/fits", json={"dataset_id": "x"})) == (404, "dataset_not_found")
    reply = client.post("/v1/fits", content="{", headers={"content-type": "application/json"})
    assert refused(reply) == (400, "invalid_json")


@both_databases
def test_fits_are_listed_cancelled_and_deleted(client, run_jobs):
    dataset_id = upload(client)
    done = queue_fit(client, dataset_id, resamples=0)
    run_jobs()
    waiting, other = queue_fit(client, dataset_id), queue_fit(client, upload(client))

    def listed(**query):
        return [fit["id"] for fit in accepted(client.get("/v1/fits", params=query))["items"]]

    assert listed(dataset_id=dataset_id) == [waiting, done]
    assert listed(status="queued") == [other, waiting]
    for _ in range(2):
        assert accepted(client.post(f"/v1/fits/{waiting}/cancel"))["status"] == "cancelled"
    assert refused(client.post(f"/v1/fits/{done}/cancel")) == (409, "fit_ended")
    assert client.delete(f"/v1/fits/{other}").status_code == 204
    run_jobs()
    assert (listed(status="cancelled"), listed()) == ([waiting], [waiting, done])


@both_databases
def test_deleting_a_dataset_ends_its_fits_and_leaves_nothing(client, context):
    dataset_id = upload(client)
    queue_fit(client, dataset_id)
    assert client.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    assert 'linecause_fits_ended_total{status="cancelled"} 1.0' in client.get("/metrics").text
    with context.database.read() as session:
        for table in (Chunk, KnownProduct, Fit, Job):
            assert session.scalars(sa.select(table)).all() == []


def test_prefer_wait_returns_when_the_time_is_up_or_the_fit_has_ended(
    make_context, make_client, run_jobs
):
    with make_client(make_context(max_wait_seconds=1)) as client:
        body = {"dataset_id": upload(client), "settings": QUICK}
        reply = client.post("/v1/fits", json=body, headers={"Prefer": "respond-async, wait=60"})
        assert (reply.json()["status"], reply.headers["preference-applied"]) == ("queued", "wait=1")
    with make_client(make_context()) as client:
        threading.Timer(0.1, run_jobs).start()
        fit = accepted(client.get(reply.headers["location"], headers={"Prefer": "wait=60"}))
        assert fit["status"] == "succeeded"


def test_events_show_rising_progress_and_then_the_end(client, run_jobs):
    fit_id = queue_fit(client, upload(client))
    threading.Timer(0.5, run_jobs).start()
    reply = client.get(f"/v1/fits/{fit_id}/events")
    assert reply.headers["content-type"].startswith("text/event-stream")
    events = [block.split("\ndata: ") for block in reply.text.strip().split("\n\n")]
    states = [json.loads(data) for _, data in events]
    assert [name for name, _ in events] == ["event: progress"] * (len(events) - 1) + ["event: end"]
    assert (states[0]["status"], states[-1]["status"]) == ("queued", "succeeded")
    assert [state["progress"] for state in states] == sorted(state["progress"] for state in states)
    assert refused(client.get("/v1/fits/none/events")) == (404, "fit_not_found")


def test_a_later_format_is_refused_rather_than_misread(client, context, run_jobs):
    dataset_id = upload(client)
    fit_id = queue_fit(client, dataset_id, resamples=0)
    run_jobs()
    with context.database.write() as session:
        for table in (Dataset, Fit):
            session.execute(sa.update(table).values(format_version=table.format_version + 1))
    for reply in (
        client.get(f"/v1/fits/{fit_id}"),
        client.post("/v1/fits", json={"dataset_id": dataset_id}),
        client.post(f"/v1/datasets/{dataset_id}/products", json=arrays(1, first=500)),
    ):
        assert refused(reply) == (409, "unsupported_format")
