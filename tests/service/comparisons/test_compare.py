import pytest

from linecause.service.comparisons.compare import name_cells
from tests.small_line import accepted, arrays, queue_fit, refused, upload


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


def test_a_long_list_of_cells_is_cut_short():
    cells = [("gap", f"F{stand}") for stand in range(1, 8)]
    assert name_cells(cells[:2]) == "gap at F1 and gap at F2"
    assert name_cells(cells).endswith("gap at F4, gap at F5 and 2 more")
