import numpy as np
import pytest

from tests.small_line import CAUSE, QUICK, accepted, arrays, queue_fit, refused, upload


def product(**readings):
    """One product, on target but for `gap_F2=11` and the like."""
    body = arrays(1)
    x = [[readings.get(f"{v}_{s}", 10.0) for s in body["stages"]] for v in body["variables"]]
    return {"variables": body["variables"], "stages": body["stages"], "ids": ["new"], "x": [x]}


@pytest.fixture
def scorer(client, run_jobs):
    """Fits a dataset, and gives a function that scores against the fit."""

    def fit(body):
        fit_id = queue_fit(client, upload(client, body))
        run_jobs()
        return lambda **request: client.post(f"/v1/fits/{fit_id}/scores", **request)

    return fit


def test_predictions_follow_the_line_on_unseen_products(scorer):
    unseen = arrays(200, first=1000)
    unseen["x"] = np.clip(unseen["x"], 8, 12).tolist()
    truth = (50 + 2 * (np.array(unseen["x"])[:, 0, 1] - 10)).tolist()
    del unseen["y"]
    scored = accepted(scorer(arrays(400))(json=unseen))["products"]
    assert [each["id"] for each in scored] == unseen["ids"]
    assert [each["predicted_quality"] for each in scored] == pytest.approx(truth, abs=0.5)


def test_only_a_cause_is_blamed_while_any_cell_can_be_out_of_range(scorer):
    [scored] = accepted(scorer(arrays(400))(json=product(gap_F2=11.5, speed_F3=20)))["products"]
    [push], [outside] = scored["contributions"], scored["out_of_range"]
    assert push.items() >= (CAUSE | {"reading": 11.5}).items()
    assert push["contribution"] == pytest.approx(3, abs=0.4)
    assert (outside["variable"], outside["stage"], outside["reading"]) == ("speed", "F3", 20)
    assert 6 < outside["low"] < outside["high"] < 14


@pytest.mark.parametrize(
    ("higher_is", "first"), [("worse", "gap"), ("better", "force"), (None, "force")]
)
def test_the_most_harmful_cell_of_this_product_comes_first(scorer, higher_is, first):
    body = arrays(400)
    body["y"] = (body["y"] + np.array(body["x"])[:, 1, 1]).tolist()
    score = scorer(body | {"higher_is": higher_is})
    [scored] = accepted(score(json=product(gap_F2=10.5, force_F2=8), params={"top": 1}))["products"]
    assert [push["variable"] for push in scored["contributions"]] == [first]


def test_nothing_is_blamed_when_the_fit_found_no_cause(scorer):
    reply = accepted(scorer(arrays(effect=0))(json=product(gap_F2=12)))
    assert (reply["verdict"], reply["products"][0]["contributions"]) == ("no_cause_found", [])


def test_a_missing_reading_is_counted_and_not_blamed(scorer):
    [scored] = accepted(scorer(arrays())(json=product(gap_F2=None)))["products"]
    assert (scored["missing_readings"], scored["contributions"]) == (1, [])
    assert scored["predicted_quality"] == pytest.approx(50, abs=0.7)


def test_a_predicted_count_grows_with_exposure(scorer):
    body = arrays()
    score = scorer(body | {"y": [round(y) for y in body["y"]], "exposure": [2.0] * 120})
    for exposure in (2, 6):
        [scored] = accepted(score(json=product() | {"exposure": [exposure]}))["products"]
        assert scored["predicted_quality"] == pytest.approx(25 * exposure, rel=0.05)
    for exposure in (-1, 1e308):
        assert refused(score(json=product() | {"exposure": [exposure]}))[0] == 422


def test_readings_are_matched_by_name(scorer):
    score, body = scorer(arrays()), product(gap_F2=11.5)
    turned = body | {"variables": body["variables"][::-1], "x": [body["x"][0][::-1]]}
    assert accepted(score(json=turned)) == accepted(score(json=body))
    misspelt = accepted(score(json=body | {"variables": ["gap", "force", "sped"]}))
    assert misspelt["products"][0]["missing_readings"] == 3
    assert any("'sped'" in warning["message"] for warning in misspelt["warnings"])


def test_a_row_and_a_file_score_alike_and_store_nothing(client, run_jobs):
    body = arrays()
    columns = [f"{stage}.{variable}" for variable in body["variables"] for stage in body["stages"]]
    rows = np.column_stack([np.reshape(body["x"], (-1, 9)), body["y"]])
    text = "\n".join(",".join(map(str, row)) for row in [[*columns, "quality"], *rows])
    dataset = accepted(client.post("/v1/datasets", files={"file": text.encode()}))["id"]
    path = f"/v1/fits/{queue_fit(client, dataset)}/scores"
    run_jobs()
    from_file = accepted(client.post(path, files={"file": text.encode()}))["products"]
    [from_row] = accepted(client.post(path, json=dict(zip(columns, rows[7], strict=False))))[
        "products"
    ]
    assert from_row["contributions"] == from_file[7]["contributions"] != []
    assert client.get(f"/v1/datasets/{dataset}").json()["version"] == 1


def test_a_monitor_scores_with_its_latest_result(client, run_jobs):
    body = {"dataset_id": upload(client), "settings": QUICK}
    monitor = client.post("/v1/monitors", json=body).headers["location"]

    def score():
        return client.post(f"{monitor}/scores", json=product())

    first = accepted(client.post(f"{monitor}/runs"))["fit_id"]
    assert refused(score()) == (409, "monitor_has_no_result")
    run_jobs()
    second = accepted(client.post(f"{monitor}/runs"))["fit_id"]
    assert accepted(score())["fit_id"] == first
    run_jobs()
    assert accepted(score())["fit_id"] == second
    client.delete(f"/v1/fits/{second}")
    assert refused(score()) == (409, "monitor_has_no_result")
    assert client.post(f"/v1/fits/{second}/scores", json=product()).status_code == 404
