"""A monitor's line as the dataset has it, through HTTP."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.scorecard import floor_rows
from tests import target_line
from tests.fixed_mill import COILER, HEAT, QUALITY, TENSION, as_file, strips, waiting
from tests.small_line import QUICK, accepted, refused


class Watched:
    def __init__(self, client, run_jobs, table, layout="{}", **fields):
        self.client, self.run_jobs = client, run_jobs
        sent = client.post("/v1/datasets", files=as_file(table), data={"layout": layout})
        self.dataset = accepted(sent)["id"]
        body = {"dataset_id": self.dataset, "settings": QUICK, "paused": True} | fields
        self.path = "/v1/monitors/" + accepted(client.post("/v1/monitors", json=body))["id"]
        self.before_any_run = self.line()
        self.run()

    def get(self, path=""):
        return accepted(self.client.get(self.path + path))

    def run(self):
        accepted(self.client.post(f"{self.path}/runs"))
        self.run_jobs()
        assert self.get()["health"] == "ok"

    def add(self, table):
        accepted(self.client.post(f"/v1/datasets/{self.dataset}/products", files=as_file(table)))

    def line(self):
        return self.get("/line")

    def page(self):
        return accepted_text(self.client.get(self.path.removeprefix("/v1")))

    def limits(self):
        return {cause["column"]: cause["limit"] for cause in self.line()["causes"]}

    def states(self):
        """The same wherever they are given."""
        [listed] = accepted(self.client.get("/v1/monitors"))["items"]
        places = (self.line()["causes"], self.get()["cause_states"], listed["cause_states"])
        first, *others = ({c["column"]: c["state"] for c in causes} for causes in places)
        assert others == [first, first]
        return first


def accepted_text(reply):
    assert reply.status_code == 200, reply.text
    return reply.text


@pytest.fixture
def watch(client, run_jobs):
    return lambda *arguments, **fields: Watched(client, run_jobs, *arguments, **fields)


def every(state):
    return dict.fromkeys([TENSION, HEAT, COILER], state)


def test_a_fix_is_held_outlasts_the_window_and_is_active_again_when_undone(watch, client):
    mill = watch(strips(0, 490), window={"last": 490})
    assert mill.before_any_run["quality"] and not mill.before_any_run["causes"]
    assert mill.states() == every("active") and "3 active causes" in mill.page()
    limits, fit = mill.limits(), accepted(client.get("/v1/fits/" + mill.get()["latest_fit_id"]))
    assert all(each in limits.values() for each in fit["result"]["operating_window"]["limits"])

    mill.add(strips(1, 15, fixed=True))
    assert mill.states() == every("active")
    mill.add(strips(2, 185, fixed=True))
    assert mill.states() == every("held") and mill.line()["at_risk"] == []
    assert "3 causes held" in mill.page() and "3 held" in client.get("/monitors").text
    chart = mill.line()["quality"]
    last = chart["subgroups"][-1]
    latest = strips(2, 185, fixed=True).tail(last["n_products"])
    assert last["mean"] == pytest.approx(latest[QUALITY].mean() / 200)
    assert last["mean"] < chart["centre"] / 2

    mill.run()
    assert mill.states() == every("held") and mill.limits() == limits
    for batch in (3, 4):
        mill.add(strips(batch, 490, fixed=True))
        mill.run()
    assert not {HEAT, COILER} & {cause["column"] for cause in mill.get()["causes"]}
    assert mill.states() == every("held") and mill.limits() == limits

    undone = waiting(strips(5, 100))
    mill.add(undone)
    assert mill.states() == every("active") and "3 active causes" in mill.page()
    outside = {name: undone[name] > limits[name]["high"] for name in (TENSION, HEAT)}
    outside[COILER] = undone[COILER] == "C3"
    line = mill.line()
    shares = {cause["column"]: cause["share_outside"] for cause in line["causes"]}
    assert shares == pytest.approx({name: flags.mean() for name, flags in outside.items()})
    scored = accepted(client.post(f"/v1/fits/{fit['id']}/scores", files=as_file(undone)))
    by_scores = {each["id"]: set(each["outside_limits"]) for each in scored["products"]}
    assert all(set(each["readings"]) == by_scores[each["id"]] for each in line["at_risk"])
    expected = undone.filter(outside[TENSION] | outside[HEAT] | outside[COILER])["strip"]
    assert [product["id"] for product in line["at_risk"]] == expected.to_list()[::-1]
    assert line["n_waiting"] == 100 and {each["quality"] for each in line["at_risk"]} == {None}


def pressed(seed, n=400, effect=3.0, tools="ABCD", bad="C"):
    rng = np.random.default_rng(seed)
    tool, (force, speed) = rng.choice(list(tools), n), rng.normal(50, 2, (2, n)).round(2)
    burr = (10 + effect * np.isin(tool, list(bad)) + rng.normal(size=n)).round(3)
    return pl.DataFrame({"force": force, "speed": speed, "tool": tool, "burr": burr})


BURR = '{"quality": "burr", "higher_is": "worse"}'


def test_a_limit_that_fits_have_refuted_is_forgotten(watch):
    press = watch(pressed(0), BURR, window={"last": 400})
    assert press.states() == {"tool": "active"}
    press.add(pressed(1, effect=0))
    press.run()
    assert press.states() == {}


def test_a_column_that_is_not_recorded_is_not_held(watch):
    press = watch(pressed(0), BURR)
    press.add(pressed(1, 200, tools="AB"))
    assert press.states() == {"tool": "held"}
    press.add(pressed(2, 80).with_columns(tool=None))
    assert press.states() == {"tool": "active"}


def test_another_bad_tool_does_not_hide_behind_a_held_one(watch):
    press = watch(pressed(0), BURR, window={"last": 400})
    press.add(pressed(1, tools="ABD", bad="D"))
    press.run()
    assert press.states() == {"tool": "active"} and press.limits()["tool"]["avoid"] == ["C", "D"]


def test_bad_quality_leads_the_page_though_every_cause_is_held(watch):
    press = watch(pressed(0), BURR)
    press.add(pressed(1, 100, tools="AB", bad="AB"))
    assert press.states() == {"tool": "held"}
    assert "above its control limit" in press.page() and "is inside the" not in press.page()


def test_a_target_and_a_cause_of_scatter(watch):
    table = target_line.line(scatter=4)
    mould = watch(table, '{"quality": "diameter", "target": 20}')
    assert mould.states() == {"pressure": "active", "cavity": "active"}
    assert mould.line()["quality"]["target"] == 20 and mould.limits()["cavity"]["avoid"] == ["C"]
    mould.add(target_line.line(1, scatter=4).filter(pl.col("cavity") != "C"))
    assert mould.states() == {"pressure": "active", "cavity": "held"}
    assert "1 active cause · 1 held" in mould.page()


DEFECT = '{"quality": "defect"}'


def test_the_products_after_a_stop_are_at_risk_before_their_inspection(watch):
    table = floor_rows.restart(np.random.default_rng(1), 1500).frame
    line = watch(table, DEFECT, window={"last": 1500})
    times = [table["time"][-1] + timedelta(hours=1, seconds=42 * k) for k in range(20)]
    line.add(table.head(20).with_columns(time=pl.Series(times), defect=None))
    first = int(line.limits()["products since stop"]["low"])
    early = [each["readings"] for each in line.line()["at_risk"] if each["quality"] is None]
    assert first > 0 and early == [{"products since stop": k} for k in range(first)][::-1]
    assert "1 active cause" in line.page()


def test_bad_hours_are_held_once_nothing_is_made_in_them(watch):
    table = floor_rows.night(np.random.default_rng(1), 1920).frame
    line = watch(table.head(1440), DEFECT, window={"last": 1440})
    assert line.states() == {"hour of day": "active"}
    avoid = [int(hour) for hour in line.limits()["hour of day"]["avoid"]]
    line.add(table.tail(480).filter(~pl.col("time").dt.hour().is_in(avoid)))
    assert line.states() == {"hour of day": "held"} and "1 cause held" in line.page()


def test_a_tool_is_at_risk_until_its_excursion_has_ended(watch):
    press = watch(pl.concat([pressed(0, 300, effect=0), pressed(1, 200)]), BURR)
    assert {each["readings"]["tool"] for each in press.line()["at_risk"]} == {"C"}
    press.add(pressed(2, 300, effect=0))
    press.run()
    [finding] = [cause["finding"] for cause in press.get()["causes"]]
    assert finding["kind"] == "excursion" and press.line()["at_risk"] == []
    assert "tool is C from" in press.page()


def test_an_unknown_monitor_has_no_line(client):
    assert refused(client.get("/v1/monitors/mon_0/line")) == (404, "monitor_not_found")
