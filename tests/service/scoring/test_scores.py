import numpy as np
import pytest

from tests.small_line import CAUSE, QUICK, accepted, arrays, queue_fit, refused, upload
from tests.tooled_line import FORCE, NAMES, OVEN, ask, frame, upload_frame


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


@pytest.mark.parametrize("flat", [False, True])
def test_a_limit_a_tool_and_a_skipped_stage_each_have_their_part(client, run_jobs, flat):
    names = dict(
        zip(NAMES, ["gap", "play", "load", "force", "heat"] if flat else NAMES, strict=True)
    )
    fit_id = queue_fit(client, upload_frame(client, frame(600, skipped=2).rename(names)))
    run_jobs()
    usual = {names[name]: value for name, value in NAMES.items()} | {"tool": "T1"}
    bad = usual | {names[FORCE]: 802, "tool": "T3", names[OVEN]: None}
    rows = [usual | {"id": "good"}, bad | {"id": "bad"}]
    # Where the oven is the last stage, only the sender knows that it will not be reached.
    path = f"/v1/fits/{fit_id}/scores?finished={not flat}"
    good, scored = accepted(client.post(path, json=rows))["products"]

    assert (good["predicted_quality"], scored["predicted_quality"]) == pytest.approx(
        (20, 29), abs=0.5
    )
    assert [(c["column"], c["reading"], c["level"], c["missing"]) for c in scored["by_column"]] == [
        (names[FORCE], 802, None, False),
        ("tool", None, "T3", False),
        (names[OVEN], None, None, True),
    ]
    assert [c["column"] for c in scored["contributions"]] == [names[FORCE]]
    assert [f["kind"] for f in scored["by_finding"]] == ["limit", "category", "missing"]
    assert [[f["flagged"] for f in p["by_finding"]] for p in (good, scored)] == [
        [False] * 3,
        [True] * 3,
    ]
    findings = client.get(f"/v1/fits/{fit_id}").json()["result"]["findings"]
    usual_part = {f["number"]: f["contribution"] for f in good["by_finding"]}
    for part, planted in zip(scored["by_finding"], (4, 3, 2), strict=True):
        assert part["description"] == findings[part["number"]]["description"]
        assert part["contribution"] - usual_part[part["number"]] == pytest.approx(planted, abs=0.4)


def test_a_score_says_that_a_reading_acts_later(client, run_jobs):
    line = frame(limit=0, tool=0)
    line = line.with_columns(wear=line["wear"] + 2 * (line[FORCE].shift(3).fill_null(800) - 800))
    fit_id = queue_fit(client, upload_frame(client, line), lags={FORCE: 3})
    run_jobs()
    reply = accepted(client.post(f"/v1/fits/{fit_id}/scores", json=NAMES | {"id": "a", FORCE: 801}))
    assert reply["products"][0]["predicted_quality"] == pytest.approx(22, abs=0.4)
    [warning] = [each for each in reply["warnings"] if each["code"] == "lagged_readings"]
    assert warning["message"].startswith(f"{FORCE} acts 3 rows later")


def test_a_score_follows_the_question_of_its_fit(client, run_jobs):
    dataset = upload_frame(client, frame())
    questions = {"adjust_for": ["tool"]}, {"keep": {"tool": ["T1"]}}
    fits = [ask(client, dataset, question) for question in questions]
    run_jobs()
    rows = [NAMES | {"id": tool, "tool": tool} for tool in ("T1", "T3")]
    adjusted, kept = (accepted(client.post(f"/v1/fits/{fit}/scores", json=rows)) for fit in fits)
    assert [p["predicted_quality"] for p in adjusted["products"]] == pytest.approx(
        [20, 23], abs=0.4
    )
    assert [part["column"] for part in adjusted["products"][1]["by_column"]] == [FORCE]
    assert "only where tool is T1" in kept["warnings"][-1]["message"]
