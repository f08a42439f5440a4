"""Reading a result, and what can be done from it."""

import re

import pytest
from playwright.sync_api import expect

from tests.web import lines


@pytest.fixture(scope="module")
def fit(api):
    return lines.start_fit(api.http, lines.as_arrays(*lines.simulate()), wait=True)


def spills_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_the_map_is_walked_by_keyboard_and_a_chosen_cell_survives_a_reload(page, fit):
    page.goto(f"/fits/{fit['id']}")
    evidence = page.locator(".evidence h3")
    page.locator("#where > summary").focus()
    for key in ("Enter", "Tab", "ArrowUp", "ArrowUp", "End", "ArrowLeft", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(evidence).to_have_text("force at S2")
    expect(page.locator(".evidence .badge")).to_have_text("Not named")
    expect(page.locator(".evidence svg")).to_have_count(2)
    page.keyboard.press("Tab")
    assert page.locator(".map :focus").count() == 0

    page.reload()
    expect(evidence).to_have_text("force at S2")
    page.locator(".map [data-cell='1-2']").click()
    expect(page.locator(".map [aria-selected]")).to_have_attribute("data-cell", "1-2")
    expect(evidence).to_have_text("speed at S3")


def test_the_tuning_of_a_block_is_folded_away(page, api):
    body = lines.as_arrays(*lines.simulate())
    fit = lines.start_fit(api.http, body, wait=True, preset="paper", resamples=0)
    page.goto(f"/fits/{fit['id']}")
    expect(
        page.get_by_role("img", name=re.compile("Criterion by"), include_hidden=True)
    ).to_be_hidden()
    page.get_by_text("Statistics", exact=True).click()
    expect(page.get_by_role("img", name=re.compile("Criterion by"))).to_be_visible()


def test_the_other_methods_are_run_and_set_side_by_side(page, fit):
    page.goto(f"/fits/{fit['id']}")
    page.get_by_text("Other methods").click()
    page.get_by_role("button", name="Run and compare").click()
    expect(page.locator(".verdict")).to_contain_text("All 5 fits name speed at S3")
    expect(page.get_by_role("columnheader")).to_have_count(5)
    expect(page.get_by_role("row", name=re.compile("^speed")).locator(".crucial")).to_have_count(5)


def test_a_step_in_quality_shows_its_suspects(page, api):
    fit = lines.start_fit(api.http, lines.as_arrays(*lines.stepped()))
    page.goto(f"/fits/{fit['id']}")
    expect(page.locator(".verdict .eyebrow")).to_contain_text("no cause confirmed")
    suspects = page.get_by_role("region", name="Suspects")
    expect(suspects.get_by_role("link").first).to_have_text("speed at S3")
    expect(page.locator(".timeline .stretch:visible").first).to_be_visible()
    expect(page.locator(".map")).to_be_hidden()
    suspects.get_by_role("link").first.click()
    expect(page.locator(".evidence .badge")).to_have_text("Suspect")
    expect(page.locator(".evidence h3")).to_be_in_viewport()


def test_progress_is_live_and_a_fit_can_be_cancelled(page, api):
    body = lines.as_arrays(*lines.simulate())
    fit = lines.start_fit(api.http, body, preset="paper", resamples=10_000, search="exhaustive")
    page.goto(f"/fits/{fit['id']}")
    shown = page.evaluate("document.querySelector('progress').value")
    page.locator("progress").evaluate(
        """async (bar, shown) => {
            for (let k = 0; k < 800 && bar.value <= shown; k++) {
                await new Promise((wake) => setTimeout(wake, 50));
            }
        }""",
        shown,
    )
    assert page.evaluate("document.querySelector('progress').value") > shown
    page.get_by_role("button", name="Cancel the fit").click()
    expect(page.get_by_text("This fit was cancelled")).to_be_visible()


def test_sixty_variables_at_forty_stages_fit_a_laptop_and_a_tablet(page, api):
    variables = [f"Hydraulic pressure of the upper work roll, drive side {i}" for i in range(60)]
    stages = [f"Intermediate annealing furnace zone {j}" for j in range(40)]
    body = lines.as_arrays(*lines.simulate(n=80, shape=(60, 40), effect=5), variables, stages)
    fit = lines.start_fit(
        api.http, body, wait=True, preset="paper", resamples=0, ranks=[1], penalties=[0.2]
    )
    page.goto(f"/fits/{fit['id']}")
    page.locator("#where > summary").click()
    for width, height in ((1366, 768), (1024, 768)):
        page.set_viewport_size({"width": width, "height": height})
        assert not spills_sideways(page)
        corner = page.locator(".map [data-cell='59-39']")
        assert corner.bounding_box()["width"] >= 14
        corner.click()
        expect(page.locator(".evidence h3")).to_have_text(f"{variables[59]} at {stages[39]}")
        expect(page.locator(".evidence h3")).to_be_in_viewport()
        page.keyboard.press("Escape")
    page.get_by_label("Only the variables that were named").check()
    expect(page.locator(".map tbody th:visible")).to_have_text(["…work roll, drive side 1"])


def test_a_monitor_is_started_from_its_dataset_and_shows_its_history(page, api, fit, complaints):
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto("/datasets")
    page.locator(f"a[href$='{fit['dataset_id']}']").click()
    page.get_by_text("Monitor this dataset").click()
    page.get_by_label("Name", exact=True).fill(lines.HOSTILE)
    page.get_by_label("Window").fill("0")
    page.get_by_role("button", name="Start monitoring").click()
    expect(page.get_by_label("Window")).to_have_attribute("aria-invalid", "true")
    assert "422" in complaints.pop()

    page.get_by_label("Window").fill("250")
    page.get_by_role("button", name="Start monitoring").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(lines.HOSTILE)
    page.locator("summary", has_text="How often each was picked").click()
    expect(page.get_by_role("img", name="speed: from 100% to 100%")).to_be_visible()
    page.get_by_role("button", name="Run now").click()
    expect(page.locator("summary", has_text="Runs")).to_have_text("Runs2")
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    assert not spills_sideways(page)

    page.once("dialog", lambda question: question.dismiss())
    page.get_by_role("button", name="Delete this monitor").click()
    assert len(api.http.get("/v1/monitors").json()["items"]) == 1
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Delete this monitor").click()
    expect(page.get_by_text("No monitors yet")).to_be_visible()
