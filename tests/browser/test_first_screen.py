"""The result page as it opens: the answer on the first screen, few words, and folds that open."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.test_result import spills_sideways
from tests.web import lines

SCREENS = ((1366, 768), (390, 844))
_VISIBLE_TEXT = """() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), texts = [];
    while (walker.nextNode()) {
        const parent = walker.currentNode.parentElement;
        const shown = (parent.closest("select") ?? parent).checkVisibility();
        if (shown && !parent.closest("title")) texts.push(walker.currentNode.data);
    }
    return texts.join(" ");
}"""


def words_in_view(page):
    return [word for word in page.evaluate(_VISIBLE_TEXT).split() if any(map(str.isalnum, word))]


def assert_opens_briefly(page):
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        answer = page.locator(".verdict").bounding_box()
        assert answer["y"] + answer["height"] <= height
        assert 60 < len(words_in_view(page)) <= 400
        assert not spills_sideways(page)


def many_causes():
    x, quality = lines.simulate(n=400, shape=(6, 6), effect=0)
    quality = quality + 0.3 * np.trace(x - 100, axis1=1, axis2=2)
    variables = [
        f"{name} of the upper roll" for name in ["load", "speed", "heat", "gap", "wear", "slip"]
    ]
    return lines.as_arrays(x, quality, variables, list("ABCDEF"), higher_is="worse")


@pytest.fixture(scope="module")
def undirected(api):
    content = lines.wide_csv((line := lines.simulate())[0], width=line[1])
    layout = {"layout": '{"quality": "width", "row_order": "time"}'}
    dataset = api.http.post("/v1/datasets", files={"file": ("a.csv", content)}, data=layout).json()
    request = {"dataset_id": dataset["id"], "settings": {"resamples": 0}, "window": {"last": 250}}
    return api.http.post("/v1/fits", json=request, headers={"Prefer": "wait=60"}).json()["id"]


def test_the_demo_opens_on_its_action_and_limits(page, api):
    page.goto("/")
    page.get_by_role("button", name="Try the demo").click()
    expect(page.get_by_role("region", name="Limits to hold")).to_be_visible()
    result = api.http.get(page.url.replace("/fits/", "/v1/fits/")).json()["result"]
    expect(page.locator(".verdict h2")).to_have_text(result["action"]["instruction"])
    expect(page.locator(".statement")).to_have_count(len(result["statements"]))
    assert_opens_briefly(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert result["statements"][0]["description"] in download.value.path().read_text("utf-8-sig")


@pytest.mark.parametrize(
    "body",
    [many_causes(), lines.as_arrays(*lines.stepped()), lines.as_arrays(*lines.simulate(effect=0))],
    ids=["many causes", "a step", "noise"],
)
def test_a_simulated_line_opens_briefly(page, api, body):
    page.goto(f"/fits/{lines.start_fit(api.http, body, wait=True)['id']}")
    assert_opens_briefly(page)


@pytest.mark.parametrize(
    ("button", "asked"),
    [
        ("Higher", {"higher_is": "better"}),
        ("Lower", {"higher_is": "worse"}),
        ("On target", {"target": 51}),
    ],
)
def test_one_click_says_which_way_is_better(page, api, undirected, button, asked):
    page.goto(f"/fits/{undirected}")
    assert_opens_briefly(page)
    page.get_by_label("Best value").fill("51")
    page.get_by_role("button", name=button).click()
    expect(page.get_by_role("region", name="Limits to hold")).to_be_in_viewport()
    fit = api.http.get(page.url.replace("/fits/", "/v1/fits/")).json()
    assert {key: value for key, value in fit["question"].items() if value} == asked
    assert fit["window"]["last"] == 250


@pytest.mark.parametrize("scripts", [True, False])
def test_a_link_opens_its_fold_and_a_refusal_shows(browser, api, undirected, scripts):
    with browser.new_context(base_url=api.url, java_script_enabled=scripts) as context:
        page = context.new_page()
        page.goto(f"/fits/{undirected}")
        for link, fold in (("Did it work?", "#verify"), ("Refit…", "#refit")):
            expect(page.locator(fold)).to_be_hidden()
            page.get_by_role("link", name=link).click()
            expect(page.locator(fold)).to_be_in_viewport()
        page.get_by_label("Latest products").fill("-1")
        page.get_by_role("button", name="Refit", exact=True).click()
        expect(page.locator("#refit [role=alert]")).to_be_in_viewport()
