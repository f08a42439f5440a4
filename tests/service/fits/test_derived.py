"""Derived columns through the service: scores, what-if, the products behind, refits and pages."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.scorecard import floor_rows
from tests.small_line import QUICK, accepted, refused

STOP, HOUR = "products since stop", "hour of day"


def as_file(frame):
    return {"file": ("line.csv", frame.write_csv().encode())}


class Line:
    def __init__(self, client, run_jobs, frame):
        self.client, self.run_jobs, self.frame = client, run_jobs, frame
        layout = {"layout": '{"quality": "defect"}'}
        self.id = accepted(client.post("/v1/datasets", files=as_file(frame), data=layout))["id"]
        self.fit, self.findings = self.fitted()

    def fitted(self, **request):
        body = {"dataset_id": self.id, "settings": QUICK} | request
        path = "/v1/fits/" + accepted(self.client.post("/v1/fits", json=body))["id"]
        self.run_jobs()
        return path, accepted(self.client.get(path))["result"]["findings"]

    def after(self, *seconds, **columns):
        last = self.frame["time"][-1]
        times = [last + timedelta(seconds=each) for each in seconds]
        return pl.DataFrame({"time": times, "reading_0": 50.0} | columns)

    def score(self, frame):
        reply = accepted(self.client.post(f"{self.fit}/scores", files=as_file(frame)))
        self.codes = {warning["code"] for warning in reply["warnings"]}
        return [each["by_column"][0] for each in reply["products"]]


@pytest.fixture
def line(client, run_jobs):
    return lambda make, n: Line(client, run_jobs, make(np.random.default_rng(1), n).frame)


def test_a_count_goes_on_from_the_dataset_or_is_sent_or_is_said_to_be_missing(line):
    made = line(floor_rows.restart, 700)
    gaps = made.frame["time"].diff().dt.total_seconds().to_numpy()
    count = 700 - np.flatnonzero(gaps > 400)[-1]
    scored = made.score(made.after(40, 80, 2000, 2040))
    assert [each["reading"] for each in scored] == [count, count + 1, 0, 1]
    assert "derived_counted" in made.codes

    assert made.score(made.frame.tail(1))[0]["reading"] == count - 1

    appended = made.after(2000, defect=0)
    accepted(made.client.post(f"/v1/datasets/{made.id}/products", files=as_file(appended)))
    assert made.score(made.after(2040))[0]["reading"] == 1

    for seconds in (-(10**6), 10**6):
        assert made.score(made.after(seconds))[0]["missing"]
        assert "derived_missing" in made.codes
    early, late = made.score(made.after(10**6, 10**6 + 40, **{STOP: [2, 20]}))
    assert early["contribution"] > 1 > 0 > late["contribution"]
    assert not made.codes & {"derived_missing", "derived_counted", "column_ignored"}
    reply = made.client.post(f"{made.fit}/scores", files=as_file(made.after(40, **{STOP: -1})))
    assert refused(reply) == (422, "reading_out_of_range")


def test_a_count_can_be_listed_moved_drawn_and_left_out(line):
    made = line(floor_rows.restart, 700)
    behind = accepted(made.client.get(f"{made.fit}/findings/0/products"))
    assert {each["readings"][STOP] for each in behind["items"]} == {0, 1, 2, 3}
    moved = accepted(made.client.post(f"{made.fit}/what-if", json={"readings": {STOP: 0}}))
    assert moved["quality"] > 0.3 > 0.1 > moved["usual_quality"]
    assert "in the first 4 products after a stop" in made.client.get(made.fit[3:]).text
    assert made.fitted(window={"last": 680})[1][0]["columns"] == [STOP]
    assert not made.fitted(question={"leave_out": [STOP]})[1]


def test_the_hour_comes_from_a_products_time_unless_it_is_sent(line):
    made = line(floor_rows.night, 960)
    day, night = made.score(made.after(6 * 3600, 17 * 3600))
    assert (day["level"], night["level"]) == ("12", "23")
    assert night["contribution"] > 0 > day["contribution"]
    assert made.score(made.after(6 * 3600, **{HOUR: 3}))[0]["level"] == "03"
    moved = accepted(made.client.post(f"{made.fit}/what-if", json={"readings": {HOUR: 3}}))
    assert moved["quality"] > 3 * moved["usual_quality"]
    assert made.findings[0]["description"] in made.client.get(made.fit[3:]).text
