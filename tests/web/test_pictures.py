"""Sliders and charts on simulated lines, judged by the rules that made them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from linecause.engine import Products, Quality, Settings, diagnose
from linecause.service.investigations.sliders import simulation
from tests.small_line import QUICK, accepted


@pytest.fixture
def fitted(client, run_jobs):
    def fitted(table, **layout):
        files = {"file": ("line.csv", pd.DataFrame(table).round(2).to_csv(index=False).encode())}
        data = {"layout": pd.Series({"quality": "wear", "higher_is": "worse"} | layout).to_json()}
        dataset = accepted(client.post("/v1/datasets", files=files, data=data))
        body = {"dataset_id": dataset["id"], "settings": QUICK}
        fit = accepted(client.post("/v1/fits", json=body))
        run_jobs()
        return f"/fits/{fit['id']}"

    return fitted


def sliders(markup):
    """Each one's label, address and ends."""
    pattern = r'<label[^>]*>([^<]*).*?type="range".*?name="(.*?)" min="(.*?)" max="(.*?)"'
    found = re.findall(pattern, markup, re.S)
    return [(name.strip(), at, float(low), float(high)) for name, at, low, high in found]


def predicted(client, fit, moved):
    markup = client.get(f"{fit}/what-if", params=moved).raise_for_status().text
    return float(re.search(r"Predicted [^<]*<b>([\d.]+)", markup)[1])


def test_sliders_and_profiles_leave_out_glitches_that_may_still_be_asked_about(client, fitted):
    rng = np.random.default_rng(0)
    heat = rng.normal(500, 20, 1500)
    wear = 50 + 0.2 * (heat - 500) + rng.normal(size=1500)
    heat[:4], heat[4:8] = (-700, -650, 1300, 1250), (395, 400, 600, 605)
    fit = fitted({"heat": heat, "speed": rng.normal(size=1500), "wear": wear})
    ((_, address, low, high),) = sliders(client.get(f"{fit}/what-if").text)
    assert 440 < low < 465 and 535 < high < 560
    assert predicted(client, fit, {address: 530}) == pytest.approx(56, abs=0.5)
    (profile,) = accepted(client.post(f"/v1{fit}/what-if", json={}))["profiles"]
    assert 430 < profile["low"] < profile["high"] < 570
    accepted(client.post(f"/v1{fit}/what-if", json={"readings": {"heat": 604}}))


def test_an_origin_has_a_slider_that_later_readings_follow(client, fitted):
    rng = np.random.default_rng(1)
    table = {f"S{k}.{name}": rng.normal(size=800) for k in (1, 2, 3) for name in ("gap", "heat")}
    table["S3.gap"] = 0.8 * table["S1.gap"] + 0.6 * table["S3.gap"]
    fit = fitted(table | {"wear": 50 + 5 * table["S3.gap"] + rng.normal(size=800)})
    (origin, early, *_), (cause, late, *_) = sliders(client.get(f"{fit}/what-if").text)
    assert (origin, cause) == ("S1.gap", "S3.gap")
    assert predicted(client, fit, {early: 1}) == pytest.approx(54, abs=0.5)
    assert predicted(client, fit, {early: 1, late: -1}) == pytest.approx(45, abs=0.5)


def test_a_corner_shows_although_the_usual_values_switch_it_off(client, fitted):
    rng = np.random.default_rng(2)
    a, b = rng.uniform(size=(2, 1500))
    fit = fitted(
        {"a": a, "b": b, "wear": 50 + 10 * ((a > 0.7) & (b > 0.7)) + rng.normal(size=1500)}
    )
    markup = client.get(f"{fit}/what-if").text
    ((_, address, *_),) = sliders(markup)
    assert 'class="limit"' in markup
    assert predicted(client, fit, {address: 0.9}) == pytest.approx(53, abs=0.5)
    assert predicted(client, fit, {address: 0.5}) == pytest.approx(50, abs=0.5)


def test_a_corner_that_does_good_puts_no_ordinary_product_behind_it(client, fitted):
    rng = np.random.default_rng(3)
    a, b = rng.uniform(size=(2, 1500))
    fit = fitted({"a": a, "b": b, "wear": 50 - 5 * ((a > 0.7) & (b > 0.7)) + rng.normal(size=1500)})
    finding = accepted(client.get(f"/v1{fit}"))["result"]["findings"][0]
    assert sorted(finding["columns"]) == ["a", "b"]
    assert accepted(client.get(f"/v1{fit}/findings/0/products"))["total"] == 0
    assert not any(part["flagged"] for part in finding["slices"])
    for path in (fit, f"{fit}/findings/0", f"/v1{fit}/report"):
        assert client.get(path).status_code == 200


def test_a_chart_allows_for_groups_that_would_split_it_into_clouds(client, fitted):
    rng = np.random.default_rng(4)
    force, tool = rng.normal(size=300), rng.choice(["T1", "T2"], 300)
    wear = 70 + 70 * (tool == "T1") + 5 * force + rng.normal(size=300)
    markup = client.get(fitted({"force": force, "tool": tool, "wear": wear})).text
    figure = re.search(r'allowing for tool</figcaption>.*?aria-label="(.*?)"', markup, re.S)[1]
    means = [float(mean) for mean in re.findall(r"wear ([\d.]+)", figure)]
    assert means == sorted(means)
    counts = [int(count) for count in re.findall(r"\((\d+) product", figure)]
    bands = np.split(np.sort(force), np.cumsum(counts)[:-1])
    level = 70 + 70 * np.mean(tool == "T1")
    assert means == pytest.approx([level + 5 * band.mean() for band in bands], abs=0.7)


def test_a_chart_allows_for_grades_that_no_column_names(client, fitted):
    rng = np.random.default_rng(5)
    grade, force = rng.integers(2, size=400), rng.normal(size=400)
    table = {f"set {name}": 12 * grade + rng.normal(size=400) for name in "abcdef"}
    wear = 70 + 70 * grade + 5 * force + rng.normal(size=400)
    markup = client.get(fitted(table | {"force": force, "wear": wear})).text
    assert "wear, allowing for the groups" in markup


def test_compared_maps_are_labelled_and_the_same_products_do_not_differ(client, fitted):
    rng = np.random.default_rng(6)
    table = {f"S{k}.{name}": rng.normal(size=200) for k in (1, 2, 3) for name in ("gap", "heat")}
    table["wear"] = 50 + 5 * table["S3.gap"] + rng.normal(size=200)
    fits = [fitted(table), fitted(table, ignore=["S1.heat"])]
    markup = client.get("/fits/comparison", params={"fit": [f.split("/")[-1] for f in fits]}).text
    assert "What differs: columns." in markup
    assert {"gap", "heat", "S1", "S3"} <= set(re.findall(r"<text[^>]*>([^<]*)", markup))


def test_a_curve_shows_a_cliff_beyond_a_mild_shoulder(client, fitted):
    rng = np.random.default_rng(7)
    pressure = rng.choice([280, 300, 320, 330], 6000, p=[0.01, 0.01, 0.04, 0.94])
    rate = np.select([pressure < 310, pressure < 325], [0.97, 0.1], 0.01)
    wear = (rng.uniform(size=6000) < rate).astype(int)
    fit = fitted({"pressure": pressure + rng.uniform(-2, 2, 6000), "wear": wear})
    ((_, address, low, _),) = sliders(client.get(f"{fit}/what-if").text)
    assert predicted(client, fit, {}) == pytest.approx(100 * wear.mean(), abs=0.1)
    assert predicted(client, fit, {address: low}) > 85
    assert predicted(client, fit, {address: 320}) < 15


def test_a_curve_steps_at_the_stated_limit_where_the_model_steps_elsewhere():
    rng = np.random.default_rng(8)
    x = rng.uniform(size=(1000, 1, 1))
    wear = Quality(50 + 10 * (x[:, 0, 0] < 0.1) + rng.normal(size=1000), higher_is="worse")
    found = diagnose(Products(x, wear, ("pressure",), ("S1",)), Settings(resamples=0))
    (push,) = found.findings[0].pushes
    wide = replace(push, factors=(replace(push.factors[0], at=0.3),), coefficient=3.0)
    findings = [replace(found.findings[0], pushes=[wide])]
    found = replace(found, findings=findings, model=replace(found.model, terms=[wide]))
    simulated = simulation(found, lambda _: x[:, 0, 0])
    assert [simulated.quality({0: at}) for at in (0.05, 0.2)] == pytest.approx([60, 50], abs=0.3)
