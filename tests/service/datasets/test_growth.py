from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks
from linecause.service.datasets.models import Chunk
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.versions import load_products
from linecause.service.datasets.windows import Window
from tests.small_line import accepted, arrays, refused, upload

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


def stored(context, dataset_id, version=None, **window):
    with context.database.read() as session:
        dataset = get_dataset(session, dataset_id)
        return load_products(session, dataset, version or dataset.version, Window(**window))


def append(client, dataset_id, body, **query):
    return client.post(f"/v1/datasets/{dataset_id}/products", json=body, params=query)


def send_quality(client, dataset_id, **values):
    body = {"ids": list(values), "y": list(values.values())}
    return accepted(client.post(f"/v1/datasets/{dataset_id}/quality", json=body))


def rows(body, chosen):
    return body | {key: body[key][chosen] for key in ("ids", "x", "y") if key in body}


def without(body, key):
    return {name: value for name, value in body.items() if name != key}


@both_databases
def test_overlapping_appends_give_the_whole_and_leave_old_versions_alone(
    client, context, monkeypatch
):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 500)
    whole = arrays(60)
    whole["x"][25][0][0] = None
    dataset_id = upload(client, rows(whole, slice(30)))
    reply = accepted(append(client, dataset_id, rows(whole, slice(20, 60))))
    assert (reply["version"], reply["products_added"], reply["unchanged"]) == (2, 30, 10)
    again = accepted(append(client, dataset_id, whole))
    assert (again["version"], again["n_products"], again["unchanged"]) == (2, 60, 60)

    products = stored(context, dataset_id)
    np.testing.assert_array_equal(products.x, np.array(whole["x"], dtype=float))
    assert (products.ids.tolist(), products.quality.values.tolist()) == (whole["ids"], whole["y"])
    assert stored(context, dataset_id, 1).ids.tolist() == whole["ids"][:30]


@both_databases
def test_quality_comes_later_is_corrected_and_is_never_erased(client, context):
    dataset_id = upload(client, arrays(10))
    waiting = without(arrays(2, first=10), "y")
    assert accepted(append(client, dataset_id, waiting))["n_with_quality"] == 10

    first = send_quality(client, dataset_id, P10=51.5)
    assert (first["version"], first["quality_added"], first["n_with_quality"]) == (3, 1, 11)
    assert send_quality(client, dataset_id, P10=51.5)["version"] == 3
    assert accepted(append(client, dataset_id, waiting))["version"] == 3
    corrected = send_quality(client, dataset_id, P10=49.0)
    assert (corrected["quality_corrected"], corrected["n_with_quality"]) == (1, 11)
    assert "P10" in corrected["warnings"][-1]["message"]

    history = [stored(context, dataset_id, version).quality.values[10:] for version in (2, 3, 4)]
    np.testing.assert_array_equal(history, [[np.nan, np.nan], [51.5, np.nan], [49.0, np.nan]])


@both_databases
def test_quality_that_comes_before_its_product_is_kept_for_it(client, context):
    dataset_id = upload(client, arrays(10))
    early = send_quality(client, dataset_id, P10=47.0)
    assert (early["version"], early["quality_held"], early["n_with_quality"]) == (1, 1, 10)
    assert early["warnings"][-1]["code"] == "quality_held"
    reply = accepted(append(client, dataset_id, without(arrays(1, first=10), "y")))
    assert reply["n_with_quality"] == 11
    assert stored(context, dataset_id).quality.values[10] == 47.0


def test_other_readings_under_a_known_id_are_refused_unless_they_are_to_replace(client, context):
    dataset_id = upload(client, arrays(10))
    clash = without(arrays(2, first=9), "y")
    reply = append(client, dataset_id, clash)
    assert refused(reply) == (409, "product_conflict")
    assert "'P9'" in reply.json()["detail"]
    assert len(stored(context, dataset_id).x) == 10

    reply = accepted(append(client, dataset_id, clash, on_conflict="replace"))
    assert (reply["products_added"], reply["products_replaced"]) == (1, 1)
    assert stored(context, dataset_id).x[9:].tolist() == clash["x"]
    assert stored(context, dataset_id).quality.values[9] == arrays(10)["y"][9]
    assert stored(context, dataset_id, 1).x.tolist() == arrays(10)["x"]


def test_without_ids_twins_are_kept_and_repeats_are_named(client):
    body = without(arrays(10), "ids")
    twins = body | {"x": body["x"] * 2, "y": body["y"] * 2}
    dataset_id = upload(client, twins)
    reply = accepted(append(client, dataset_id, twins))
    assert (reply["n_products"], reply["unchanged"]) == (20, 20)
    assert reply["warnings"][-1]["code"] == "repeats_without_ids"
    quality = client.post(f"/v1/datasets/{dataset_id}/quality", json={"ids": ["a"], "y": [1]})
    assert refused(quality) == (422, "no_product_ids")


def test_a_file_dataset_grows_by_files_and_json_rows(client, context):
    header = "coil,F1.gap,F1.force,F2.gap,F2.force,result\n"
    text = "".join(
        f"{i:03},{i % 7},{i % 5},{i % 4},{i % 9},{'N' * (i % 3 == 0)}OK\n" for i in range(30)
    )
    dataset_id = accepted(client.post("/v1/datasets", files={"file": header + text}))["id"]
    address = f"/v1/datasets/{dataset_id}"
    row = {"coil": "031", "F1.gap": 1, "F1.force": 2, "F2.gap": 3, "F2.force": 4}
    accepted(client.post(f"{address}/products", files={"file": header + "030,5,6,7,8,OK\n"}))
    accepted(client.post(f"{address}/products", json=row))
    accepted(client.post(f"{address}/products", json=[row | {"coil": "032"}]))
    accepted(client.post(f"{address}/quality", json={"coil": "031", "result": "NOK"}))
    accepted(client.post(f"{address}/quality", files={"file": "coil,result\n032,OK\n"}))

    products = stored(context, dataset_id)
    assert products.ids[30:].tolist() == ["030", "031", "032"]
    assert products.quality.values[30:].tolist() == [0, 1, 0]
    assert products.x[31].tolist() == [[1, 3], [2, 4]]


@both_databases
def test_concurrent_writers_lose_nothing(client, context):
    dataset_id = upload(client, arrays(10))

    def write(number):
        accepted(append(client, dataset_id, without(arrays(1, first=number), "y")))

    def judge(number):
        send_quality(client, dataset_id, **{f"P{number}": float(number)})

    with ThreadPoolExecutor(8) as pool:
        sent = [pool.submit(step, n) for n in range(10, 30) for step in (write, judge, write)]
    for request in sent:
        request.result()

    dataset = accepted(client.get(f"/v1/datasets/{dataset_id}"))
    assert (dataset["n_products"], dataset["n_with_quality"]) == (30, 30)
    products = stored(context, dataset_id)
    for row in range(10, 30):
        number = int(products.quality.values[row])
        assert products.ids[row] == f"P{number}"
        assert products.x[row].tolist() == arrays(1, first=number)["x"][0]


def test_an_append_does_the_same_work_whatever_the_size_of_the_dataset(client, context):
    small, large = upload(client, arrays(20)), upload(client, arrays(5000))
    instructions = []

    @sa.event.listens_for(context.database.engine, "checkout")
    def count(connection, *_):
        connection.set_progress_handler(lambda: instructions.append(None), 1)

    def cost(dataset_id):
        instructions.clear()
        accepted(append(client, dataset_id, arrays(3, first=9000)))
        send_quality(client, dataset_id, P1=50.0)
        work = len(instructions)
        size = sa.func.length(Chunk.labels) + sa.func.coalesce(sa.func.length(Chunk.readings), 0)
        new = sa.select(sa.func.sum(size)).where(Chunk.dataset_id == dataset_id, Chunk.version > 1)
        with context.database.read() as session:
            return work, session.scalar(new)

    assert cost(large) == pytest.approx(cost(small), rel=0.2)


def test_a_dataset_cannot_grow_past_the_limit(make_context, make_client):
    client = make_client(make_context(max_products=12))
    dataset_id = upload(client, arrays(10))
    assert refused(append(client, dataset_id, arrays(3, first=10))) == (413, "too_large")
    assert accepted(append(client, dataset_id, arrays(2, first=10)))["n_products"] == 12


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ({"since": "2026-03-02T00:00:00Z", "until": "2026-03-05"}, ["P1", "P2", "P4"]),
        ({"since": "2026-03-05T02:00:00+02:00"}, ["P0"]),
        ({"last": 2}, ["P0", "P2"]),
        ({"last": 1, "until": "2026-03-03"}, ["P4"]),
        ({"last": 99}, ["P0", "P2", "P3", "P4", "P5"]),
    ],
)
def test_a_window_goes_by_production_time(client, context, window, expected):
    body = arrays(6) | {"time": [f"2026-03-0{day}" for day in (5, 4, 3, 1, 2)] + [None]}
    body["y"][1] = None
    assert stored(context, upload(client, body), **window).ids.tolist() == expected


def test_a_window_must_suit_the_time_column(client, context):
    numbered = upload(client, arrays(6) | {"time": [10, 20, 30, 40, 50, 60]})
    assert stored(context, numbered, since=50).ids.tolist() == ["P4", "P5"]
    with pytest.raises(Problem, match="must be a number"):
        stored(context, numbered, since="2026-03-01")
    with pytest.raises(Problem, match="needs a dataset with a time column"):
        stored(context, upload(client, arrays(6)), until=3)
