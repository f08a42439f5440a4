import json
import sqlite3
from contextlib import closing

import pytest

from linecause.service.datasets.file_names import distinct_names
from linecause.service.monitors.runs import fire_due
from tests import plant_tables as plant
from tests.small_line import accepted, queue_fit, refused

LAYOUT = {"layout": json.dumps({"quality": "strength"})}


def parts(tables):
    return [("file", each) for each in plant.files(tables).items()]


def create(client, tables, **options):
    return client.post("/v1/datasets", files=parts(tables), data=LAYOUT, **options)


def result_of(client, run_jobs, fit_id):
    run_jobs()
    return accepted(client.get(f"/v1/fits/{fit_id}"))["result"]


def test_repeated_parts_are_previewed_stored_and_appended(client):
    shown = accepted(client.post("/v1/datasets/preview", files=parts(plant.frames()), data=LAYOUT))
    dataset = accepted(create(client, plant.frames()))
    assert dataset["joins"] == shown["joins"] and dataset["layout"] == shown["layout"]
    oven = next(each for each in dataset["joins"] if each["join"]["table"] == "oven")
    assert (oven["join"]["key"], oven["matched"], oven["rows"]) == (["Charge"], 120, 122)
    assert (dataset["name"], dataset["n_products"]) == ("mixer, oven, lab", 120)
    later = parts(plant.frames(40, first=120))
    added = accepted(client.post(f"/v1/datasets/{dataset['id']}/products", files=later))
    assert (added["products_added"], len(added["joins"]), added["missing_readings"]) == (40, 3, 0)


def test_a_zip_or_a_database_may_be_the_whole_body(client, tmp_path):
    tables = plant.frames()
    tables["lab"] = tables["lab"].rename({"strength": "quality"})
    with closing(sqlite3.connect(tmp_path / "plant.db")) as database, database:
        for name, frame in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(frame.columns)})")
            marks = ", ".join("?" * frame.width)
            database.executemany(f"INSERT INTO {name} VALUES ({marks})", frame.rows())
    bodies = {"zip": plant.zipped(tables), "vnd.sqlite3": (tmp_path / "plant.db").read_bytes()}
    for kind, body in bodies.items():
        headers = {"Content-Type": f"application/{kind}"}
        dataset = accepted(client.post("/v1/datasets", content=body, headers=headers))
        assert (dataset["n_products"], len(dataset["joins"])) == (120, 3)


def test_the_byte_limit_holds_for_the_sum_of_the_parts(make_context, make_client):
    sizes = list(map(len, plant.files(plant.frames()).values()))
    client = make_client(make_context(max_bytes=sum(sizes) - 1))
    assert max(sizes) < sum(sizes) - 1
    assert refused(create(client, plant.frames())) == (413, "too_large")


def test_a_retry_is_known_by_every_part_and_its_name(client):
    tables, headers = plant.frames(), {"Idempotency-Key": "monday"}
    first = accepted(create(client, tables, headers=headers))
    assert accepted(create(client, dict(reversed(tables.items())), headers=headers)) == first
    renamed = {name.replace("oven", "ovens"): frame for name, frame in tables.items()}
    for other in (renamed, tables | {"lab": tables["lab"].reverse()}):
        assert refused(create(client, other, headers=headers)) == (422, "idempotency_key_reused")


def test_a_table_left_out_of_the_first_upload_reaches_the_fit_and_its_page(client, run_jobs):
    dataset = accepted(create(client, plant.frames(effect=0) | {"repairs": plant.stray()}))
    (serious,) = (each for each in dataset["warnings"] if each["serious"])
    fit_id = queue_fit(client, dataset["id"])
    result = result_of(client, run_jobs, fit_id)
    assert "repairs" in serious["message"] and serious["message"] in result["summary"]
    assert result["warnings"][0] == {key: serious[key] for key in ("code", "message", "serious")}
    for address in (f"/fits/{fit_id}", "/fits"):
        page = client.get(address).text
        assert "No all-clear" in page and "No cause found" not in page


def test_that_of_an_append_is_kept_once_and_holds_from_its_version(client, run_jobs):
    dataset_id = accepted(create(client, plant.frames(effect=0)))["id"]
    for first in (120, 160):
        tables = plant.frames(40, first=first, effect=0) | {"repairs": plant.stray()}
        accepted(client.post(f"/v1/datasets/{dataset_id}/products", files=parts(tables)))
    warnings = accepted(client.get(f"/v1/datasets/{dataset_id}"))["warnings"]
    assert sum(each["serious"] for each in warnings) == 1
    for version, is_named in ((1, False), (2, True), (3, True)):
        asked = {"dataset_id": dataset_id, "dataset_version": version, "settings": plant.QUICK}
        result = result_of(client, run_jobs, accepted(client.post("/v1/fits", json=asked))["id"])
        assert any("repairs" in each["message"] for each in result["warnings"]) == is_named


def test_a_monitor_clears_no_cause_over_a_table_that_was_left_out(client, context, run_jobs):
    dataset_id = accepted(create(client, plant.frames()))["id"]
    asked = {"settings": plant.QUICK, "after_new_quality": 120, "window": {"last": 120}}
    monitor = client.post("/v1/monitors", json={"dataset_id": dataset_id} | asked).headers[
        "location"
    ]
    fire_due(context)
    run_jobs()
    later = plant.frames(first=120, effect=0) | {"repairs": plant.stray()}
    accepted(client.post(f"/v1/datasets/{dataset_id}/products", files=parts(later)))
    fire_due(context)
    run_jobs()
    latest = accepted(client.get(f"{monitor}/runs"))["items"][0]
    assert latest["verdict"] == "no_cause_found" and "repairs" in latest["summary"]
    assert [each["in_latest_run"] for each in accepted(client.get(monitor))["causes"]] == [False]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["/a/x.csv", "/a/y.csv"], ["x.csv", "y.csv"]),
        (["a/x.csv", "b\\x.csv"], ["a/x.csv", "b/x.csv"]),
        (["x.csv", "x.csv", "x 2.csv"], ["x.csv", "x 2.csv", "x 2 2.csv"]),
        (["", ""], ["table", "table 2"]),
    ],
)
def test_every_file_gets_a_name_of_its_own(paths, names):
    assert distinct_names(paths) == names
