"""A target and specification limits through uploads, appends, late quality and questions."""

import json

import polars as pl
import pytest

from tests.small_line import QUICK, accepted, refused
from tests.target_line import LIMITS, line, textbook_ppk
from tests.tooled_line import as_file

TABLE = line().with_columns(serial=pl.format("P{}", pl.int_range(800)))
PPK = textbook_ppk(TABLE["diameter"], **LIMITS)


def upload(client, table, **layout):
    data = {"layout": json.dumps({"quality": "diameter", "product": "serial"} | layout)}
    return accepted(client.post("/v1/datasets", files=as_file(table), data=data))["id"]


@pytest.fixture
def fitted(client, run_jobs):
    def fitted(dataset_id, **question):
        body = {"dataset_id": dataset_id, "question": question, "settings": QUICK}
        fit_id = accepted(client.post("/v1/fits", json=body))["id"]
        run_jobs()
        return accepted(client.get(f"/v1/fits/{fit_id}"))

    return fitted


@pytest.mark.parametrize("target", [{}, {"target": 20}, {"target": "nominal"}])
def test_measurements_follow_appends_and_late_quality(client, fitted, target):
    table = TABLE.with_columns(nominal=20.0) if target.get("target") == "nominal" else TABLE
    dataset = upload(client, table[:300], **LIMITS, **target)
    path = f"/v1/datasets/{dataset}"
    accepted(client.post(f"{path}/products", files=as_file(table[300:500])))
    accepted(client.post(f"{path}/products", files=as_file(table[500:].drop("diameter"))))
    results = table.drop("pressure", "melt", "cavity")
    accepted(client.post(f"{path}/quality", files=as_file(results[500:700])))
    late = {"ids": table["serial"][700:].to_list(), "y": table["diameter"][700:].to_list()}
    late |= {"target": [20.0] * 100} if "nominal" in table.columns else {}
    accepted(client.post(f"{path}/quality", json=late))
    data = fitted(dataset)["result"]["data"]
    assert (data["n_products"], data["ppk"]) == (800, pytest.approx(PPK))
    assert data["target"] == {None: None, 20: 20, "nominal": 0}[target.get("target")]


def test_a_question_turns_pass_or_fail_back_into_the_measurement(client, fitted):
    fit = fitted(upload(client, TABLE, **LIMITS), target=20.012)
    assert fit["result"]["data"]["mean_quality"] == pytest.approx(TABLE["diameter"].mean())
    assert fit["result"]["data"]["ppk"] == pytest.approx(PPK)
    # This target is the line's average, so both ends of the pressure are off it.
    behind = accepted(client.get(f"/v1/fits/{fit['id']}/findings/0/products?limit=100"))
    offsets = [item["readings"]["pressure"] - 50 for item in behind["items"]]
    assert min(offsets) < -2
    assert max(offsets) > 2
    limit = fit["result"]["operating_window"]["limits"][0]
    assert not any(limit["low"] <= 50 + offset <= limit["high"] for offset in offsets)


def test_a_question_takes_a_column_of_targets(client, fitted):
    shift = pl.Series([0.0, 5.0, 5.0, 0.0] * 200).shuffle(0)
    mixed = TABLE.with_columns(diameter=pl.col("diameter") + shift, size=20 + shift)
    dataset = upload(client, mixed, candidates=["size"])
    result = fitted(dataset, target="size")["result"]
    assert result["data"]["mean_quality"] == pytest.approx(TABLE["diameter"].mean() - 20)
    assert [finding["columns"] for finding in result["findings"]] == [["pressure"]]
    body = {"dataset_id": dataset, "question": {"target": "cavity"}}
    assert refused(client.post("/v1/fits", json=body)) == (422, "invalid_question")


def test_arrays_carry_a_target_that_appends_cannot_change(client, fitted):
    body = {
        "variables": ["pressure"],
        "stages": ["mould"],
        "x": TABLE["pressure"].to_numpy()[:, None, None].tolist(),
        "y": TABLE["diameter"].to_list(),
        "target": 20,
    } | LIMITS
    dataset = accepted(client.post("/v1/datasets", json=body))["id"]
    assert fitted(dataset)["result"]["data"]["ppk"] == pytest.approx(PPK)
    reply = client.post(f"/v1/datasets/{dataset}/products", json=body | {"target": 21})
    assert refused(reply) == (422, "invalid_quality")


def test_narrowing_a_centred_line_is_an_improvement(client, fitted):
    dataset = upload(client, line(slope=0, scatter=3), product=None, target=20)
    fit = fitted(dataset)
    mended = as_file(line(seed=1, slope=0))
    accepted(client.post(f"/v1/datasets/{dataset}/products", files=mended))
    answer = accepted(client.get(f"/v1/fits/{fit['id']}/verification?changed_at=800"))
    assert answer["verdict"] == "improved"
    assert "the distance of diameter from its target" in answer["summary"].lower()


def test_the_page_refits_to_a_target_and_shows_ppk(client, fitted, run_jobs):
    first = fitted(upload(client, TABLE, **LIMITS))["id"]
    assert f"Ppk {PPK:.2f}" in client.get(f"/fits/{first}").text
    second = client.post(f"/fits/{first}/refit", data={"target": "20"}).url.path
    run_jobs()
    markup = client.get(second).text
    assert "Keep pressure between" in markup
    assert "furthest off target" in markup
    assert f"Ppk is {PPK:.2f} today" in markup
