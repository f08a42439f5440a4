import numpy as np
import pytest

from tests.small_line import QUICK, accepted, arrays, queue_fit, refused, upload


@pytest.fixture
def compare(client, run_jobs):
    def compare(*bodies):
        before, after = (queue_fit(client, upload(client, body)) for body in bodies)
        path = f"/v1/fits/{before}/comparison/{after}"
        assert refused(client.get(path)) == (409, "fit_has_no_result")
        run_jobs()
        return accepted(client.get(path))

    return compare


def statuses(changes):
    return {change["name"]: change["status"] for change in changes}


def test_a_cause_that_moved_is_gone_from_one_cell_and_new_in_another(compare):
    comparison = compare(arrays(), arrays(cell=(2, 1)))
    assert comparison["summary"] == "Newly named: speed at F2. No longer named: gap at F2."
    assert statuses(comparison["variables"]) == {"gap": "gone", "force": "never", "speed": "new"}
    assert statuses(comparison["stages"]) == {"F1": "never", "F2": "kept", "F3": "never"}
    gone, new = comparison["cells"]
    assert (gone["selection_rate_change"], new["selection_rate_change"]) == (-1, 1)
    assert gone["effect_change"] == -gone["before"]["effect"] < 0


def test_fits_are_matched_by_name_and_a_dropped_sensor_is_not_a_cure(compare):
    comparison = compare(arrays(), arrays(effect=0) | {"variables": ["speed", "width", "force"]})
    assert statuses(comparison["variables"]) == {
        "gap": "not_measured",
        "width": "not_measured",
        "force": "never",
        "speed": "never",
    }
    assert comparison["summary"] == "Named by one fit and not measured in the other: gap at F2."


def test_fits_with_different_links_have_no_change_of_effect(compare):
    body = arrays(300)
    [cell] = compare(body, body | {"y": [int(value > 50) for value in body["y"]]})["cells"]
    assert (cell["status"], cell["effect_change"]) == ("kept", None)


def test_a_cause_that_changes_its_kind_is_kept(compare):
    body = arrays(400, effect=0)
    cliff = body["y"] + 5 * (np.array(body["x"])[:, 0, 1] > 11)
    [change] = compare(arrays(), body | {"y": cliff.tolist()})["findings"]
    assert (change["name"], change["status"]) == ("gap at F2", "kept")
    assert (change["before"]["kind"], change["after"]["kind"]) == ("slope", "limit")


def test_only_what_differs_between_the_fits_is_listed(client, run_jobs):
    dataset = upload(client)
    whole = queue_fit(client, dataset)
    body = {"dataset_id": dataset, "window": {"last": 80}, "settings": QUICK | {"threshold": 0.7}}
    part = accepted(client.post("/v1/fits", json=body))["id"]
    run_jobs()
    assert accepted(client.get(f"/v1/fits/{whole}/comparison/{whole}"))["differences"] == []
    differences = accepted(client.get(f"/v1/fits/{whole}/comparison/{part}"))["differences"]
    found = {each["name"]: (each["before"], each["after"]) for each in differences}
    means = [float(mean) for mean in found.pop("mean_quality")]
    assert means == pytest.approx([np.mean(arrays()["y"][k:]) for k in (0, 40)], abs=0.05)
    assert found == {
        "products": ("120", "80"),
        "window": ("all products", "the latest 80 products"),
        "made": ("P0 to P119", "P40 to P119"),
        "threshold": ("50%", "70%"),
    }
