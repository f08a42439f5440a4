"""A dataset keeps its columns beside the grid and its other results, and knows their units."""

import json

import numpy as np
import pytest

from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.versions import load_products
from linecause.tables import read_file
from tests.small_line import accepted, arrays, queue_fit, refused, upload
from tests.tables import exports as e


def rows(n=80):
    rng = np.random.default_rng(2)
    kinds = rng.choice(["OK", "dent", "burr"], n, p=[0.6, 0.2, 0.2])
    names = ("F1.pull [MPa]", "F2.pull [MPa]", "F1.gap", "F2.gap", "oil [°C]")
    columns = {name: rng.normal(20, 1, n).round(2) for name in names}
    columns |= {"tool": rng.choice(["T1", "T2"], n), "quality": kinds}
    columns |= {"lab weight": rng.normal(9, 1, n).round(2)}
    return e.with_columns([{"coil": f"C{i}"} for i in range(n)], **columns)


def start(client, records):
    return accepted(client.post("/v1/datasets", files={"file": e.as_csv(records)}))


def send(client, dataset, records, what="products"):
    return client.post(f"/v1/datasets/{dataset['id']}/{what}", json=records)


def stored(context, dataset, version=None, **part):
    with context.database.read() as session:
        found = get_dataset(session, dataset["id"])
        return load_products(session, found, version or found.version, **part)


def renamed(records, old, new):
    return [{key.replace(old, new): value for key, value in row.items()} for row in records]


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_columns_and_outcomes_are_kept_through_appends_and_late_quality(client, context):
    every, results = rows(), ("quality", "lab weight")
    dataset = start(client, every[:50])
    late = [{key: row[key] for key in ("coil", *results)} for row in every[60:]]
    assert accepted(send(client, dataset, late[10:], "quality"))["quality_held"] == 10
    accepted(send(client, dataset, every[50:60]))
    accepted(send(client, dataset, e.without(every[60:], *results)))
    accepted(send(client, dataset, late[:10], "quality"))
    whole = read_file(e.as_csv(every)).products
    assert list(whole.outcomes) == list(results)
    e.assert_same(stored(context, dataset), whole)
    e.assert_same(stored(context, dataset, 1), whole.take(np.arange(50)))
    assert accepted(send(client, dataset, every))["unchanged"] == 80

    part = stored(context, dataset, columns=["tool", "F2.gap"])
    np.testing.assert_equal(e.beside(part), {n: whole.column(n).values for n in ("F2.gap", "tool")})


@pytest.mark.parametrize("given", [None, "none"])
def test_guesses_and_only_a_given_row_order_reach_a_fit(given, client, context):
    every = rows()
    layout = json.dumps({"row_order": given, "outcomes": ["tool"]})
    file = {"file": e.as_csv(every[:50])}
    dataset = accepted(client.post("/v1/datasets", files=file, data={"layout": layout}))
    accepted(send(client, dataset, every[50:]))
    assert dataset["layout"]["row_order"] == (given or "time")
    for part in ({}, {"variables": ["gap"]}):
        products = stored(context, dataset, **part)
        assert products.row_order == given
        assert products.guessed_outcomes == {"lab weight": "it is named like a result"}
        assert products.outcomes["lab weight"].tolist() == [row["lab weight"] for row in every]


def test_arrays_take_a_row_order(client, context):
    dataset = accepted(client.post("/v1/datasets", json=arrays(30) | {"row_order": "none"}))
    assert stored(context, dataset).row_order == dataset["layout"]["row_order"] == "none"


def test_a_corrected_class_is_a_change_and_never_outlives_its_verdict(client, context):
    every = rows()
    dataset = start(client, every)
    row = next(place for place, row in enumerate(every) if row["quality"] == "dent")
    for sent, wanted in (("burr", "burr"), (0, "")):
        accepted(send(client, dataset, {"ids": [f"C{row}"], "y": [sent]}, "quality"))
        outcomes = stored(context, dataset).outcomes
        assert outcomes["quality"][row] == wanted
        assert outcomes["lab weight"][row] == every[row]["lab weight"]


def test_the_reply_lists_every_column(client):
    dataset = start(client, e.with_columns(rows(), row=range(80)))
    accepted(send(client, dataset, [rows()[0] | {"coil": "new", "tool": "T3"}]))
    listed = accepted(client.get(f"/v1/datasets/{dataset['id']}"))["columns"]
    keys = ("kind", "stage", "unit", "levels")
    found = {(c["name"], c["role"]): tuple(c[key] for key in keys) for c in listed}
    assert found["F2.pull [MPa]", "candidate"] == ("reading", "F2", "MPa", [])
    assert found["tool", "candidate"] == ("category", None, None, ["T1", "T2", "T3"])
    assert found["quality", "outcome"][3] == ["OK", "burr", "dent"]
    assert {("lab weight", "outcome"), ("row", "ignored"), ("coil", "product")} <= found.keys()


def test_a_changed_unit_is_refused_on_append_and_on_score(client, run_jobs):
    dataset = start(client, rows())
    fit_id = queue_fit(client, dataset["id"])
    run_jobs()
    new = [rows()[0] | {"coil": "new"}]
    body = {"variables": ["pull"], "stages": ["F1"], "x": [[[20]]], "ids": ["new"]}
    for address in (f"/v1/datasets/{dataset['id']}/products", f"/v1/fits/{fit_id}/scores"):
        for sent, units in (
            ({"json": renamed(new, "MPa", "psi")}, ("psi", "MPa")),
            ({"json": renamed(new, "MPa", "mPa")}, ("mPa", "MPa")),
            ({"files": {"file": e.as_csv(renamed(new, "°C", "°F"))}}, ("°F", "°C")),
            ({"json": body | {"units": {"pull": "bar"}}}, ("bar", "MPa")),
        ):
            reply = client.post(address, **sent)
            assert refused(reply) == (422, "unit_changed")
            assert all(f"'{unit}'" in reply.json()["detail"] for unit in units)
        respelled = renamed(renamed(new, "°C", "degC"), " [MPa]", "")
        assert accepted(client.post(address, json=respelled))


def test_quality_in_another_unit_is_refused(client):
    every = renamed(e.with_columns(rows(), quality=np.sin(np.arange(80))), "quality", "y [mm]")
    reply = send(client, start(client, every), [{"coil": "C1", "y [in]": 0.1}], "quality")
    assert refused(reply) == (422, "unit_changed")


@pytest.mark.parametrize("old_format", [False, True])
def test_a_batch_wholly_outside_the_range_draws_a_warning(old_format, client, context):
    dataset = {"id": upload(client)}
    if old_format:
        with context.database.write() as session:
            found = get_dataset(session, dataset["id"])
            found.form = {k: v for k, v in found.form.items() if k not in ("columns", "n_seen")}

    def warned(first, n, factor):
        body = arrays(n, first=first)
        body["x"] = (np.array(body["x"]) * [[1], [factor], [1]]).tolist()
        return [w["message"] for w in accepted(send(client, dataset, body))["warnings"]]

    assert warned(200, 30, 1) == warned(300, 1, 1.3) == []
    [message] = warned(400, 1, 145)
    assert "'F1 | force'" in message and "2 more columns" in message


def test_readings_that_a_batch_lacks_are_missing_but_absent_cells_are_not(client):
    dataset = start(client, e.without(rows(), "F2.gap"))
    reply = accepted(send(client, dataset, [{"coil": c, "F1.gap": 20} for c in "AB"]))
    assert reply["missing_readings"] == 6
