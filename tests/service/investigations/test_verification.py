import json

import numpy as np
import polars as pl
import pytest

from benchmarks.verification import rates
from linecause.engine.advising.shifts import shift
from tests.small_line import accepted, arrays, refused, upload
from tests.tooled_line import FORCE, as_file, frame, upload_frame

CHANGE = {"changed_at": "2026-03-17T16:00:00Z"}
"""The hour of product 400."""


@pytest.fixture
def after(client, fitted):
    """Fits 400 products, appends those made after a change, and asks whether it worked."""

    def after(later, question=None, **query):
        dataset_id = upload_frame(client, frame())
        path, _ = fitted(dataset_id, question=question)
        accepted(client.post(f"/v1/datasets/{dataset_id}/products", files=as_file(later)))
        return accepted(client.get(f"{path}/verification", params=CHANGE | query))

    return after


def moved(reply):
    return {each["columns"][0]: each["moved"] for each in reply["readings"]}


def without_t3(table):
    return table.with_columns(pl.col("tool").replace("T3", "T1"))


def test_a_fix_that_worked(after):
    later = without_t3(frame(400, first=400, tool=0))
    reply = after(later)
    assert (reply["verdict"], reply["n_before"], reply["n_after"]) == ("improved", 400, 400)
    assert moved(reply) == {"tool": True, FORCE: False}
    assert reply["quality_after"] == pytest.approx(later["wear"].mean())
    # A quarter of the products no longer wear by 3 more.
    assert reply["change"]["low"] < -0.75 < reply["change"]["high"] < 0
    assert reply["expected_change"] == pytest.approx(-0.75, abs=0.3)
    assert reply["summary"].startswith("Quality improved.")


def test_a_fix_that_moved_the_reading_and_not_quality(after):
    reply = after(without_t3(frame(600, first=400)))
    assert (reply["verdict"], moved(reply)["tool"]) == ("no_change", True)


def test_a_change_that_no_reading_accounts_for(after):
    reply = after(frame(200, first=400, bad=(400, 600)))
    assert (reply["verdict"], moved(reply)) == ("worsened", {"tool": False, FORCE: False})
    assert "something else" in reply["summary"]


def test_another_mix_of_what_was_adjusted_for_is_no_improvement(after):
    reply = after(without_t3(frame(400, first=400, tool=0)), {"adjust_for": ["tool"]})
    assert reply["quality_after"] < reply["quality_before"] - 0.5
    assert reply["change"]["low"] < 0 < reply["change"]["high"]


def test_too_few_products_say_how_many_more_are_needed(after):
    later = without_t3(frame(12, first=400, tool=0)).with_columns(pl.col("wear") + 0.2)
    reply = after(later)
    assert (reply["verdict"], reply["more_products"] > 0) == ("too_early", True)
    reply = after(later, until="2026-03-17T19:00:00Z")
    assert (reply["n_after"], reply["change"], reply["more_products"]) == (3, None, 7)


def test_without_times_the_change_is_a_number_of_products(client, fitted):
    dataset_id = upload(client)
    path, _ = fitted(dataset_id, window={"last": 100})
    later = arrays(80, first=120)
    later["y"] = [value + 3 for value in later["y"]]
    accepted(client.post(f"/v1/datasets/{dataset_id}/products", json=later))
    url = f"{path}/verification"
    reply = accepted(client.get(url, params={"changed_at": 120}))
    assert (reply["verdict"], reply["n_before"], reply["n_after"]) == ("changed", 100, 80)
    assert refused(client.get(url, params=CHANGE)) == (422, "invalid_window")
    assert refused(client.get(url, params={"changed_at": 25})) == (422, "too_few_products")
    assert refused(client.get(url, params={"changed_at": json.dumps(np.inf)}))[0] == 422


def test_steady_noise_gets_nearly_the_textbook_interval_and_sample_size():
    values = np.random.default_rng(0).normal(size=4040)
    found = shift(values, np.ones(4040), 4000)
    assert 1 <= found.margin / (1.96 * np.sqrt(1 / 4000 + 1 / 40)) < 1.15
    # For a change of 0.3, 80% power takes 1 / (0.3² / 2.8² − 1 / 4000) = 89 products in all.
    assert 89 <= 40 + found.more_needed(0.3) < 130
    assert found.more_needed(0.01) is None


@pytest.mark.study
@pytest.mark.parametrize("name", ["measured, drift over 20 products", "measured, a steady trend"])
def test_drift_is_seldom_taken_for_a_change(name):
    alarms, by_two_samples = rates(name, False, runs=100, seed=1)
    assert alarms <= 0.12 < 0.5 < by_two_samples
    assert rates(name, True, runs=30, seed=1)[0] > 0.7
