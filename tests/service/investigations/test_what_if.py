import pytest

from tests.small_line import accepted, arrays, refused, upload
from tests.tooled_line import FORCE, OVEN, frame, upload_frame


def test_predictions_and_profiles_follow_the_simulated_truth(client, fitted):
    table = frame(skipped=5)
    path, _ = fitted(upload_frame(client, table))

    def ask(readings):
        return accepted(client.post(f"{path}/what-if", json={"readings": readings}))

    for readings, wear in [
        ({FORCE: 800, "tool": "T1"}, 20),
        ({FORCE: 802, "tool": "T1"}, 24),
        ({FORCE: 802, "tool": "T3", OVEN: None}, 32),
    ]:
        assert ask(readings)["quality"] == pytest.approx(wear, abs=0.4)

    reply = ask({"tool": "T3"})
    profiles = {profile["column"]: profile for profile in reply["profiles"]}
    force, tool = profiles[FORCE], profiles["tool"]
    assert (force["low"], force["high"]) == pytest.approx((table[FORCE].min(), table[FORCE].max()))
    for point in force["points"]:
        if abs(point["reading"] - 801) > 0.05:
            assert point["quality"] == pytest.approx(23 + 4 * (point["reading"] > 801), abs=0.4)
    levels = {point["level"]: round(point["quality"]) for point in tool["points"]}
    assert (tool["value"], levels) == ("T3", {"T1": 20, "T2": 20, "T3": 23, "T4": 20})
    assert (reply["cautions"], reply["is_defect_rate"]) == ([], False)
    assert "No cause names 'F1.gap [mm]'" in ask({"F1.gap [mm]": 10})["cautions"][0]

    for readings, code in [
        ({FORCE: 900}, "reading_out_of_range"),
        ({FORCE: "high"}, "reading_out_of_range"),
        ({"tool": "T9"}, "unknown_level"),
        ({"force": 800}, "unknown_column"),
    ]:
        assert refused(client.post(f"{path}/what-if", json={"readings": readings})) == (422, code)


def test_a_cell_of_a_grid_has_its_slope_and_a_fit_with_no_cause_no_profile(client, fitted):
    path, _ = fitted(upload(client))
    reply = accepted(client.post(f"{path}/what-if", json={"readings": {"F2 | gap": 11}}))
    assert reply["quality"] == pytest.approx(52, abs=0.4)
    path, _ = fitted(upload(client, arrays(effect=0)))
    assert accepted(client.post(f"{path}/what-if", json={}))["profiles"] == []
