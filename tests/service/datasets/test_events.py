"""A product that grows by events ends as the same product uploaded whole."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pytest
import sqlalchemy as sa

from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks, compaction, group_commit, service
from linecause.service.datasets.batches import prepare
from linecause.service.datasets.models import CompactedChunk
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.versions import load_products
from linecause.tables.pipeline import read_events
from tests.small_line import accepted, arrays, refused, upload
from tests.system.servers import wait_for
from tests.tables.exports import as_csv

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
STAGES = ["etch", "bake", "coat"]
FIRST = 30


def moment(minutes):
    return str(datetime(2026, 3, 1) + timedelta(minutes=minutes))


def steps(number):
    """Every third product is baked again after coating."""
    dice, clock = random.Random(number), 60 * number
    for stage in STAGES + ["bake"] * (number % 3 == 0):
        start = clock + dice.randint(1, 40)
        clock = start + dice.randint(1, 40)
        yield {
            "unit": f"U{number}",
            "step": stage,
            "start": moment(start),
            "end": moment(clock),
            "tool": f"{stage}-{dice.choice('ABC')}",
            "temp": round(dice.gauss(200, 5), 2),
            "flow": round(dice.gauss(30, 2), 2),
        }


def quality(number):
    return {"unit": f"U{number}", "gloss": round(random.Random(-number).gauss(60, 3), 2)}


def wide(number):
    parts = [
        {"unit": s["unit"], "time": s["start"]}
        | {f"{s['step']}.{name}": s[name] for name in ("temp", "flow", "tool")}
        for s in list(steps(number))[:3]
    ]
    return [parts[0] | parts[1] | parts[2] | parts[0] | quality(number)], parts


def history(number):
    parts = list(steps(number))
    return [part | quality(number) for part in parts], parts


def by_stage(number):
    parts = [{k: v for k, v in step.items() if k != "end"} for step in steps(number)][:3]
    return [part | quality(number) for part in parts], parts


def tags(number):
    parts = [
        {"unit": s["unit"], "time": s["start"], "tag": f"{s['step']}.{name}", "value": s[name]}
        for s in list(steps(number))[:3]
        for name in ("temp", "flow")
    ]
    return [part | quality(number) for part in parts], parts


LAYOUTS = {
    wide: {"time": "time"},
    history: {"stage": "step", "time": "start", "time_out": "end"},
    by_stage: {"stage": "step", "time": "start"},
    tags: {"variable": "tag", "value": "value", "time": "time"},
}


def create(client, shape, n=FIRST):
    rows = [row for number in range(n) for row in shape(number)[0]]
    layout = json.dumps({"product": "unit", "quality": "gloss"} | LAYOUTS[shape])
    reply = client.post("/v1/datasets", files={"file": as_csv(rows)}, data={"layout": layout})
    return accepted(reply)["id"]


def send(client, dataset_id, body=None, **request):
    return client.post(
        f"/v1/datasets/{dataset_id}/products?on_conflict=merge", json=body, **request
    )


def product(client, dataset_id, name):
    return accepted(client.get(f"/v1/datasets/{dataset_id}/products/{name}"))


def contents(context, dataset_id, version=None):
    with context.database.read() as session:
        dataset = get_dataset(session, dataset_id)
        products = load_products(session, dataset, version or dataset.version)
    products = products.take(np.argsort(products.ids))
    return chunks.labels_of(products) | {c.name: c.values for c in products.recorded()}


@pytest.mark.parametrize("shape", LAYOUTS)
def test_any_order_and_split_of_events_equals_the_whole_upload(client, context, shape):
    dice, numbers = random.Random(shape.__name__), range(FIRST, FIRST + 4)
    dataset_id, whole = create(client, shape), create(client, shape, numbers.stop)
    before = contents(context, dataset_id)
    rows = [row for number in numbers for row in (*shape(number)[1], quality(number))]
    bodies = []
    for row in dice.sample(rows, len(rows)):
        last = bodies[-1] if bodies else [{}]
        if last[0].keys() == row.keys() and dice.random() < 0.4:
            bodies[-1] = sorted([*last, row], key=lambda each: each.get("start", ""))
        else:
            bodies.append([row])
    for body in bodies:
        reply = accepted(send(client, dataset_id, body))
        assert reply["warnings"] == [], body
    np.testing.assert_equal(contents(context, dataset_id), contents(context, whole))
    assert product(client, dataset_id, "U30") == product(client, whole, "U30")

    for body in [*dice.sample(bodies, 6), *shape(0)[1][:4]]:
        assert accepted(send(client, dataset_id, body))["version"] == reply["version"], body
    np.testing.assert_equal(contents(context, dataset_id, 1), before)


def test_a_step_gets_its_wait_and_its_end_whenever_they_come(client):
    dataset_id = create(client, history)
    bake = {"unit": "lot 7/w1", "step": "bake", "start": moment(50)}
    for event in (
        bake,
        {"unit": "lot 7/w1", "step": "etch", "start": moment(0), "end": moment(20)},
        bake | {"end": moment(55)},
        bake | {"start": moment(62), "end": moment(70)},
    ):
        accepted(send(client, dataset_id, event))
    readings = {"etch | duration": 20, "bake | wait": 30 + 7, "bake | duration": 5 + 8}
    expected = {"id": "lot 7/w1", "readings": readings, "quality": None}
    assert product(client, dataset_id, "lot 7/w1") == expected


def test_a_reading_sent_again_replaces_that_reading_alone(client):
    dataset_id = create(client, wide)
    before = product(client, dataset_id, "U3")
    event = {"unit": "U3", "bake.temp": 201.5, "bake.flow": None, "bake.tool": "", "gloss": None}
    conflict = client.post(f"/v1/datasets/{dataset_id}/products", json=event)
    assert refused(conflict) == (409, "product_conflict")
    assert 0 < conflict.text.index("=merge") < conflict.text.index("=replace")
    reply = accepted(send(client, dataset_id, event))
    assert (reply["products_merged"], reply["products_added"], reply["version"]) == (1, 0, 2)
    before["readings"]["bake.temp"] = 201.5
    assert product(client, dataset_id, "U3") == before


def test_events_that_cannot_be_placed_are_refused(client):
    dataset_id = create(client, wide)
    assert refused(send(client, dataset_id, {"unit": "U3", "bake.tmep": 1})) == (422, "no_cells")
    assert refused(send(client, dataset_id, {"bake.temp": 200})) == (422, "no_product_ids")
    accepted(client.post(f"/v1/datasets/{dataset_id}/quality", json=quality(99)))
    unknown = client.get(f"/v1/datasets/{dataset_id}/products/U99")
    assert refused(unknown) == (404, "product_not_found")
    nameless = {key: value for key, value in arrays().items() if key != "ids"}
    assert refused(send(client, upload(client, nameless), nameless)) == (422, "no_product_ids")


def stations(number):
    etch, bake, _ = list(steps(number))[:3]
    return {
        "etch": {
            "unit": f"U{number}",
            "at": etch["start"],
            "temp": etch["temp"],
            "rf": bake["flow"],
        },
        "bake": {
            "serial": f"U{number}",
            "at": bake["start"],
            "temp": bake["temp"],
            "air": etch["flow"],
        },
        "lab": quality(number),
    }


@pytest.mark.parametrize("as_file", [True, False])
def test_each_station_sends_its_own_table(client, context, as_file):
    def create_from(n):
        tables = {name: [stations(k)[name] for k in range(n)] for name in stations(0)}
        files = [("file", (f"{name}.csv", as_csv(rows))) for name, rows in tables.items()]
        layout = {"layout": '{"quality": "gloss"}'}
        return accepted(client.post("/v1/datasets", files=files, data=layout))["id"]

    dataset_id = create_from(FIRST)
    for name, row in reversed(stations(FIRST).items()):
        body = {"files": {"file": (f"{name}.csv", as_csv([row]))}} if as_file else {"body": row}
        assert accepted(send(client, dataset_id, **body))["warnings"] == []
    np.testing.assert_equal(contents(context, dataset_id), contents(context, create_from(31)))


@both_databases
def test_stations_that_report_at_the_same_moment_lose_nothing(client, context):
    dataset_id, numbers = create(client, history), range(FIRST, FIRST + 8)
    events = [row for number in numbers for row in (*history(number)[1], quality(number))]
    with ThreadPoolExecutor(8) as pool:
        twice = [event for event in events for _ in range(2)]
        replies = list(pool.map(lambda event: accepted(send(client, dataset_id, event)), twice))
    assert max(reply["version"] for reply in replies) == 1 + len(events)
    whole = create(client, history, numbers.stop)
    np.testing.assert_equal(contents(context, dataset_id), contents(context, whole))


@pytest.mark.parametrize("fault", [Problem(422, "invalid_request", "No."), ZeroDivisionError()])
def test_an_event_that_fails_takes_no_other_with_it(client, context, monkeypatch, fault):
    dataset_id, append_to = create(client, wide), service.append_to

    def failing(context, session, dataset, batch, on_conflict):
        if batch.columns["id"] == ["U2"]:
            raise fault
        return append_to(context, session, dataset, batch, on_conflict)

    monkeypatch.setattr(service, "append_to", failing)
    known = service.surveyed(context, dataset_id)
    rows = [json.dumps({"unit": f"U{k}", "bake.temp": 200}).encode() for k in range(4)]
    with ThreadPoolExecutor(4) as pool, context.database.write():
        batches = [prepare(read_events(row, known)) for row in rows]
        # Held off by this transaction, all four come to wait together.
        runs = [pool.submit(group_commit.merge, context, dataset_id, batch) for batch in batches]
        wait_for(lambda: sum(map(len, group_commit._queues.values())) == 4, "a queue")
    assert [run.exception() for run in runs] == [None, None, fault, None]
    assert accepted(client.get(f"/v1/datasets/{dataset_id}"))["version"] == 4
    assert (contents(context, dataset_id)["bake.temp"] == 200).sum() == 3


@both_databases
def test_compaction_leaves_every_version_as_it_was(client, context, monkeypatch):
    monkeypatch.setattr(compaction, "RUNS", (2, 4))
    monkeypatch.setattr(compaction, "_PRODUCTS_PER_VERSION", 5)
    monkeypatch.setattr(compaction, "_INLINE_BYTES", 60)
    dataset_id = create(client, wide)
    events = [
        row for number in range(FIRST, FIRST + 6) for row in (*wide(number)[1], quality(number))
    ]
    events += [quality(number) | {"gloss": 61.5} for number in range(6)]
    for event in random.Random(0).sample(events, len(events)):
        last = accepted(send(client, dataset_id, event))["version"]
    versions = [contents(context, dataset_id, version) for version in range(1, last + 1)]
    with context.database.write() as session:
        assert len(list(compaction.pieces(session, dataset_id, 1, last))) < last / 3
        snapshots = sa.select(CompactedChunk.version).filter_by(first_version=1)
        assert len(session.scalars(snapshots).all()) == 2
        session.execute(sa.delete(CompactedChunk).filter_by(dataset_id=dataset_id))
    for version, compacted in enumerate(versions, 1):
        np.testing.assert_equal(compacted, contents(context, dataset_id, version))


def test_a_reader_outlives_its_snapshot_and_no_snapshot_its_dataset(client, context, monkeypatch):
    monkeypatch.setattr(compaction, "RUNS", (2, 8))
    dataset_id = create(client, wide)
    for number in range(8):
        accepted(send(client, dataset_id, {"unit": f"U{number}", "bake.temp": 200}))
    expected, cover = contents(context, dataset_id), compaction._cover
    stale = iter([[(1, 7), (8, 9)]])
    monkeypatch.setattr(compaction, "_cover", lambda *given: next(stale, None) or cover(*given))
    np.testing.assert_equal(contents(context, dataset_id), expected)
    assert client.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    with context.database.read() as session:
        assert session.scalars(sa.select(CompactedChunk.version)).all() == []
