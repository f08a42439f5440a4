"""The forms that follow up a result, without a browser."""

import re
from html import unescape

import numpy as np
import pytest

from tests.web import lines


@pytest.fixture
def fit(client, run_jobs):
    x, quality = lines.simulate(n=120)
    tools = np.array([lines.HOSTILE, 'a "b"'] * 60)
    content = lines.wide_csv(x, tool=tools, width=quality + 3 * (tools == lines.HOSTILE))
    layout = {"layout": '{"row_order": "time", "quality": "width"}'}
    dataset = client.post("/v1/datasets", files={"file": ("line.csv", content)}, data=layout).json()
    request = {"dataset_id": dataset["id"], "settings": {"resamples": 0}}
    fit = client.post("/v1/fits", json=request).json()
    run_jobs()
    return f"/fits/{fit['id']}"


def option(markup, key, label):
    (options,) = re.findall(rf'<select[^>]* name="{key}".*?</select>', markup, re.S)
    found = re.findall(r'value="([^"]*)"[^>]*>([^<]*)', options)
    return next(unescape(value) for value, words in found if unescape(words) == label)


def test_each_refit_builds_on_the_last_and_levels_stay_text(client, run_jobs, fit):
    markup = client.get(fit).text
    assert "which width is better?" in markup
    assert lines.HOSTILE not in markup
    chosen = {
        "keep": option(markup, "keep", f"tool is {lines.HOSTILE}"),
        "adjust_for": option(markup, "adjust_for", "S1.force"),
        "higher_is": option(markup, "higher_is", "Better"),
    }
    second = client.post(f"{fit}/refit", data=chosen).url.path
    run_jobs()
    markup = client.get(second).text
    assert "Keep S3.speed at or above" in markup
    assert lines.HOSTILE not in markup + client.get("/fits").text
    assert "adjusted for S1.force" in client.get(f"/v1{second}/report").text

    third = client.post(f"{second}/findings/0/without").url.path
    asked = client.get(f"/v1{third}").json()["question"]
    assert {key: value for key, value in asked.items() if value} == {
        "keep": {"tool": [lines.HOSTILE]},
        "adjust_for": ["S1.force"],
        "leave_out": ["S3.speed"],
        "higher_is": "better",
    }


def test_what_cannot_be_asked_is_refused_in_words(client, fit):
    markup = client.get(fit).text
    both = {key: option(markup, key, "tool") for key in ("leave_out", "adjust_for")}
    for reply, status, words in [
        (client.post(f"{fit}/refit", data=both), 422, "both left out and adjusted for"),
        (client.post(f"{fit}/refit", data={"keep": "{"}), 422, "Reload the page"),
        (client.post(f"{fit}/findings/9/without"), 404, "no such finding"),
        (client.get(f"{fit}/findings/9"), 404, "no finding 9"),
        (client.get(f"{fit}/what-if?1-2=9999"), 422, "must be a number from"),
        (client.get(f"{fit}/what-if?9-9=1"), 404, "no such column"),
        (client.get(f"{fit}/verification?changed_at="), 422, "Fill this in"),
        (client.get(f"{fit}/verification?changed_at=2"), 422, "before the change"),
    ]:
        assert (reply.status_code, words in reply.text) == (status, True), reply.url
    assert len(client.get("/v1/fits").json()["items"]) == 1


def test_without_times_a_change_is_placed_by_its_count_of_products(client, fit):
    markup = client.get(f"{fit}/verification?changed_at=80").text
    assert re.search("80 products.*40 products", markup, re.S)
    assert "shaded is after the change" in markup
    assert 'class="stretch"' not in client.get(f"{fit}/verification?changed_at=120").text
