import csv
import io

import numpy as np
import polars as pl
import pytest

from benchmarks.scorecard import floor_rows
from linecause.demo import demo_csv
from tests.small_line import QUICK, accepted, queue_fit, refused
from tests.tooled_line import FORCE, NAMES, OVEN, as_file, frame, upload_frame

USUAL = NAMES | {"id": "new", "tool": "T1"}


def without(row, *starts):
    return {name: value for name, value in row.items() if not name.startswith(starts)}


@pytest.fixture
def tooled(client, run_jobs):
    """The dataset, and the path that scores against its fit."""
    dataset = upload_frame(client, frame(600, skipped=2))
    fit_id = queue_fit(client, dataset)
    run_jobs()
    return dataset, f"/v1/fits/{fit_id}/scores"


def test_a_stage_to_come_is_not_skipped_and_a_new_tool_is_not_good(client, tooled):
    def score(row, **params):
        reply = accepted(client.post(tooled[1], json=row, params=params))
        [product] = reply["products"]
        flagged = [each["kind"] for each in product["by_finding"] if each["flagged"]]
        return product | {"flagged": flagged, "warnings": [w["code"] for w in reply["warnings"]]}

    whole, early = score(USUAL), score(without(USUAL, OVEN))
    assert (whole["reached"], whole["stages_to_come"]) == ("F3", [])
    assert (early["reached"], early["stages_to_come"]) == ("F2", ["F3"])
    assert (early["flagged"], early["outside_limits"]) == ([], [])
    assert early["predicted_quality"] == pytest.approx(20 + 0.15 * 2, abs=0.2)
    no_oven = without(USUAL, OVEN)
    for skipped in score(no_oven, finished=True), score(no_oven | {"wear": 22}):
        assert skipped["flagged"] == ["missing"]
        assert skipped["predicted_quality"] == pytest.approx(22, abs=0.3)

    new, unsent = score(USUAL | {"tool": "T9"}), score(without(USUAL, "tool"))
    assert "unseen_level" in set(new["warnings"]) - set(unsent["warnings"] + whole["warnings"])
    for each in new, unsent:
        assert each["predicted_quality"] == pytest.approx(20 + 3 / 4, abs=0.2)
        assert "category" not in [part["kind"] for part in each["by_finding"]]


def test_outside_limits_are_the_windows_own(client, tooled):
    window = client.get(tooled[1].removesuffix("/scores")).json()["result"]["operating_window"]
    [high] = [limit["high"] for limit in window["limits"] if limit["column"] == FORCE]
    changes = {FORCE: high}, {FORCE: high + 1e-6}, {"tool": "T3"}
    rows = [USUAL | change | {"id": f"n{number}"} for number, change in enumerate(changes)]
    scored = accepted(client.post(tooled[1], json=rows))["products"]
    assert [each["outside_limits"] for each in scored] == [[], [FORCE], ["tool"]]


def test_a_stored_product_scores_as_it_would_if_sent(client, run_jobs, tooled):
    dataset, path = tooled
    row = without(USUAL, OVEN) | {"id": "lot 7/a", FORCE: 802, "time": "2026-04-01 00:00"}
    accepted(client.post(f"/v1/datasets/{dataset}/products", json=row))
    sent = accepted(client.post(path, json=row))["products"]
    assert accepted(client.get(f"{path}/lot 7/a"))["products"] == sent
    assert refused(client.get(f"{path}/nobody")) == (404, "product_not_found")

    body = {"dataset_id": dataset, "settings": QUICK}
    monitor = client.post("/v1/monitors", json=body).headers["location"]
    accepted(client.post(f"{monitor}/runs"))
    run_jobs()
    [scored] = accepted(client.get(f"{monitor}/scores/lot 7%2Fa"))["products"]
    assert (scored["id"], scored["reached"]) == ("lot 7/a", "F2")
    assert scored["outside_limits"] == [FORCE]


def test_the_demos_first_roll_gap_warns_of_its_defects(client, run_jobs):
    dataset = accepted(client.post("/v1/datasets", files={"file": demo_csv()}))["id"]
    path, gap = f"/v1/fits/{queue_fit(client, dataset)}/scores", "F1.roll gap [mm]"
    run_jobs()
    strips = list(csv.DictReader(io.StringIO(demo_csv().decode("utf-8-sig"))))
    strips = sorted((each for each in strips if each[gap]), key=lambda each: float(each[gap]))
    for part in strips[:100], strips[-100:]:
        rows = [{k: v for k, v in each.items() if k.startswith(("F1.", "strip"))} for each in part]
        scored = accepted(client.post(path, json=rows))["products"]
        seen = sum(int(each["width defects"]) / int(each["readings inspected"]) for each in part)
        assert sum(each["predicted_quality"] for each in scored) == pytest.approx(seen, rel=0.15)
    assert (scored[-1]["reached"], scored[-1]["contributions"][0]["column"]) == ("F1", gap)


def test_a_stored_product_has_its_own_count_since_a_stop(client, run_jobs):
    line = floor_rows.restart(np.random.default_rng(1), 700).frame
    line = line.with_columns(id=pl.Series([f"P{number}" for number in range(700)]))
    layout = {"layout": '{"quality": "defect"}'}
    dataset = accepted(client.post("/v1/datasets", files=as_file(line), data=layout))["id"]
    path = f"/v1/fits/{queue_fit(client, dataset)}/scores"
    run_jobs()
    start = np.flatnonzero(line["time"].diff().dt.total_seconds().to_numpy() > 400)[3]
    for count in (0, 2):
        reply = accepted(client.get(f"{path}/P{start + count}"))
        part = reply["products"][0]["by_column"][0]
        assert (part["column"], part["reading"]) == ("products since stop", count)
        assert not [each for each in reply["warnings"] if each["code"].startswith("derived")]
