import gzip
import json
import tempfile

import numpy as np
import pytest

from linecause import demo, tables
from linecause.service.datasets import chunks
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.versions import load_products
from tests.small_line import accepted, arrays, refused, upload

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
CSV = "coil,F1.gap,F1.force,F2.gap,F2.force,defect\n" + "".join(
    f"C{i},{i % 7}.5,{i % 11}.25,{i % 5}.5,{i % 13}.75,{int(i % 3 == 0)}\n" for i in range(60)
)


def send(client, text=CSV, path="/v1/datasets", **fields):
    return client.post(path, files={"file": ("mill.csv", text)}, data=fields)


@both_databases
def test_a_dataset_is_created_read_listed_and_deleted(client):
    reply = send(client, layout='{"quality": "defect"}')
    dataset = reply.json()
    assert reply.status_code == 201
    assert (dataset["name"], dataset["version"], dataset["n_products"]) == ("mill.csv", 1, 60)
    assert (dataset["variables"], dataset["stages"]) == (["gap", "force"], ["F1", "F2"])
    assert dataset["layout"]["pattern"] == "{stage}.{variable}"
    assert dataset["coverage"] == [[60, 60], [60, 60]]

    address = reply.headers["location"]
    read = accepted(client.get(address))
    assert read == {key: dataset[key] for key in read}
    assert accepted(client.get("/v1/datasets")) == {"items": [read], "next_cursor": None}
    assert client.delete(address).status_code == 204
    assert refused(client.get(address)) == (404, "dataset_not_found")


@both_databases
def test_pages_hold_each_dataset_once_newest_first(client):
    made = [upload(client, arrays(5)) for _ in range(5)]
    seen, query = [], {"limit": 2}
    for _ in range(3):
        page = accepted(client.get("/v1/datasets", params=query))
        seen += [item["id"] for item in page["items"]]
        query["cursor"] = page["next_cursor"]
    assert (seen, query["cursor"]) == (made[::-1], None)


@both_databases
def test_what_is_stored_is_exactly_what_was_read(client, context, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 20_000)
    expected = tables.read_file(demo.demo_csv()).products
    dataset_id = accepted(send(client, demo.demo_csv()))["id"]
    with context.database.read() as session:
        dataset = get_dataset(session, dataset_id)
        stored = load_products(session, dataset, 1)
        part = load_products(
            session, dataset, 1, variables=expected.variables[2:4], stages=expected.stages[5:6]
        )
    np.testing.assert_array_equal(stored.x, expected.x)
    np.testing.assert_array_equal(part.x, expected.x[:, 2:4, 5:6])
    np.testing.assert_equal(chunks.labels_of(stored), chunks.labels_of(expected))
    assert list(stored.covariates) == list(expected.covariates)
    assert (stored.units, stored.quality.name) == (expected.units, expected.quality.name)
    assert stored.quality.higher_is == expected.quality.higher_is


def test_a_preview_stores_nothing(client):
    preview = accepted(send(client, path="/v1/datasets/preview"))
    assert (preview["n_products"], preview["coverage"]) == (60, [[60, 60], [60, 60]])
    assert preview["columns"][0]["sample"][0] == "C0"
    assert accepted(client.get("/v1/datasets"))["items"] == []


def test_quality_can_come_in_a_second_file(client):
    rows = [line.rsplit(",", 1) for line in CSV.splitlines()]
    readings = "\n".join(row[0] for row in rows)
    quality = "\n".join(f"{row[0].split(',')[0]},{row[1]}" for row in rows[:41])
    files = {"file": ("x.csv", readings), "quality_file": ("y.csv", quality)}
    dataset = accepted(client.post("/v1/datasets", files=files))
    assert (dataset["n_products"], dataset["n_with_quality"]) == (60, 40)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"layout": '{"quality": "scrap"}'}, "scrap"),
        ({"layout": '{"qualty": "defect"}'}, "qualty"),
        ({"layout": "{quality"}, "not valid JSON"),
        ({"layuot": "{}"}, "layuot"),
        ({"name": ["a", "b"]}, "more than once"),
    ],
)
def test_a_bad_form_is_refused_with_its_cause(client, fields, named):
    reply = send(client, **fields)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert named in reply.json()["detail"]
    assert accepted(client.get("/v1/datasets"))["items"] == []


def test_text_among_numbers_is_never_taken_silently(client):
    body = arrays(20)
    body["x"][7][1][2] = "high"
    reply = client.post("/v1/datasets", json=body)
    assert reply.status_code == 422
    assert "x[7][1][2]" in reply.json()["detail"]

    reply = send(client, CSV.replace("C40,5.5", "C40,high"))
    assert "high" in reply.text and "F1.gap" in reply.text


@pytest.mark.parametrize(
    ("content_type", "body", "expected"),
    [
        ("text/csv", CSV, (415, "unsupported_media_type")),
        ("multipart/form-data", "", (400, "invalid_multipart")),
        ("multipart/form-data; boundary=b", "no parts", (400, "invalid_multipart")),
        ("multipart/form-data; boundary=b", "--b--\r\n", (422, "invalid_request")),
        (
            "multipart/form-data; boundary=b",
            f'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n{CSV}',
            (400, "invalid_multipart"),
        ),
    ],
    ids=["not a form", "no boundary", "garbage", "no file", "cut short"],
)
def test_a_broken_body_is_refused(client, content_type, body, expected):
    reply = client.post("/v1/datasets", content=body, headers={"content-type": content_type})
    assert refused(reply) == expected


@both_databases
def test_any_name_and_any_id_are_safe(client):
    assert accepted(send(client, name="Línea\x00 2\n" + "x" * 500))["name"].startswith("Línea  2")
    assert refused(client.get("/v1/datasets/%00")) == (404, "dataset_not_found")


@pytest.mark.parametrize(
    ("limit", "value", "text"),
    [
        ("max_bytes", 1000, CSV),
        ("max_bytes", 1000, gzip.compress(CSV.encode())),
        ("max_products", 59, CSV),
        ("max_cells", 3, CSV),
        ("max_values", 200, CSV),
    ],
    ids=["bytes", "unpacked bytes", "products", "cells", "values"],
)
def test_each_limit_gives_a_413_that_names_it(make_context, make_client, limit, value, text):
    reply = send(make_client(make_context(**{limit: value})), text)
    assert refused(reply) == (413, "too_large")
    assert f"LINECAUSE_{limit.upper()}" in reply.json()["detail"]


def test_an_upload_may_be_larger_than_other_requests(make_context, make_client):
    client = make_client(make_context(max_request_bytes=200))
    dataset_id = upload(client)
    body = json.dumps({"dataset_id": dataset_id, "settings": {"penalties": [0.123456] * 50}})
    headers = {"content-type": "application/json"}
    for content in (body, iter([body.encode()])):
        reply = client.post("/v1/fits", content=content, headers=headers)
        assert refused(reply) == (413, "too_large")


@pytest.mark.parametrize("path", ["/v1/datasets", "/v1/fits"])
def test_deep_json_is_refused(client, path):
    body = '{"x":' + "[" * 100_000 + "]" * 100_000 + "}"
    reply = client.post(path, content=body, headers={"content-type": "application/json"})
    assert refused(reply) == (422, "too_deep")


def test_no_file_is_left_on_disk(client, tmp_path, monkeypatch):
    spool = tmp_path / "spool"
    spool.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spool))
    assert (send(client).status_code, send(client, layout="{").status_code) == (201, 422)
    assert list(spool.iterdir()) == []
