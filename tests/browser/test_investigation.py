"""The whole loop of an investigation, as an engineer goes through it, with no JSON typed."""

import csv
import re

import numpy as np
from playwright.sync_api import expect

from tests.browser.test_result import spills_sideways
from tests.web import lines

FORCE, LIMIT = "S2.force", 106


def export(path, first, n, mended=False):
    """A product an hour. High force cracks it, and tool T3 stains it."""
    rng = np.random.default_rng(first)
    x, _ = lines.simulate(n, seed=first)
    tools = rng.choice(["T1", "T2", "T4"] if mended else ["T1", "T2", "T3", "T4"], n)
    if mended:
        x[:, 0, 1] -= 8
    crack = rng.random(n) < np.where(x[:, 0, 1] > LIMIT, 0.8, 0.01)
    stain = rng.random(n) < np.where(tools == "T3", 0.25, 0.01)
    made = np.datetime64("2026-03-01T00:00") + (first + np.arange(n)) * np.timedelta64(1, "h")
    content = lines.wide_csv(
        x,
        first=first,
        time=made.astype(str),
        tool=tools,
        crack=crack * 1,
        stain=stain * 1,
        defect=(crack | stain) * 1,
    )
    path.write_bytes(content)
    return tools


def predicted(page):
    return float(page.locator(".prediction b").inner_text().rstrip("%"))


def unfolded_finding(page, name):
    finding = page.get_by_role("article", name=name, include_hidden=True)
    for summary in page.locator("details").filter(has=finding).locator("> summary").all():
        summary.click()
    return finding


def fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    spills = spills_sideways(page)
    page.set_viewport_size({"width": 1366, "height": 768})
    return not spills


def test_from_a_file_to_a_fix_that_is_shown_to_have_worked(page, api, tmp_path, complaints):
    tools = export(tmp_path / "line.csv", 0, 900)
    page.goto("/")
    page.get_by_label("Choose a file").set_input_files(tmp_path / "line.csv")
    expect(page.get_by_role("table").first).to_be_visible()
    page.get_by_role("button", name="Find the causes").click()
    window = page.locator(".verdict")
    expect(window).to_contain_text(re.compile(rf"Keep {FORCE} at or below 10[56]"))
    expect(window).to_contain_text("T3")
    expect(window).to_contain_text("trial")
    expect(window).to_be_in_viewport()
    assert fits_a_phone(page)
    result = page.url

    usual = predicted(page)
    page.get_by_role("slider", name=FORCE).press("End")
    expect(page.locator(".prediction")).to_contain_text("against")
    assert usual < 40 < 60 < predicted(page)
    page.get_by_role("button", name="Reset").click()
    expect(page.locator(".prediction")).to_contain_text("as run")

    unfolded_finding(page, "tool").get_by_role("link", name="Products behind").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"{sum(tools == 'T3')} products")
    assert fits_a_phone(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as CSV").click()
    held = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [row["id"] for row in held] == [f"P{k:04}" for k in np.flatnonzero(tools == "T3")]

    page.goto(result)
    page.get_by_text("Kinds of defect").click()
    page.get_by_role("button", name="Find the cause of each").click()
    kinds = page.get_by_role("region", name="Kinds of defect").get_by_role("row")
    expect(kinds).to_have_text([re.compile(f"crack.*{FORCE}", re.S), re.compile("stain.*T3", re.S)])

    unfolded_finding(page, FORCE).get_by_role("button", name="Refit without").click()
    expect(page.locator(".heading").first).to_contain_text(f"without {FORCE}")
    page.get_by_role("link", name="Refit…").click()
    expect(page.get_by_role("article", name=FORCE, include_hidden=True)).to_have_count(0)
    page.get_by_label(f"without {FORCE}").uncheck()
    page.get_by_label("Keep only").select_option(label="tool is T1")
    page.get_by_label("Quality", exact=True).select_option(label="crack")
    page.get_by_label("Made from").fill("2027-01-01T00:00")
    page.get_by_role("button", name="Refit", exact=True).click()
    expect(page.locator("#refit [role=alert]")).to_be_in_viewport()
    assert "422" in complaints.pop()
    page.get_by_label("Made from").fill("2026-03-02T00:00")
    page.get_by_role("button", name="Refit", exact=True).click()
    expect(page.locator(".heading").first).to_contain_text("only where tool is T1")
    expect(page.locator(".finding h3")).to_have_text([FORCE])
    expect(page.locator(".facts b").first).to_have_text(str(sum(tools[24:] == "T1")))
    assert len(api.http.get("/v1/datasets").json()["items"]) == 1

    export(tmp_path / "later.csv", 900, 300, mended=True)
    page.goto(result)
    page.get_by_role("link", name="Did it work?").click()
    page.get_by_role("link", name="add the new products").click()
    page.get_by_label("File", exact=True).set_input_files(tmp_path / "later.csv")
    page.get_by_role("button", name="Append", exact=True).click()
    expect(page.get_by_text("1,200").first).to_be_visible()
    page.goto(result)
    page.get_by_role("link", name="Did it work?").click()
    page.get_by_label("The change took effect at").fill("2026-04-07T12:00")
    page.get_by_role("button", name="Check the change").click()
    expect(page.locator(".verdict h2")).to_have_text("Yes: quality improved")
    expect(page.locator(".facts")).to_contain_text(re.compile("900 products.*300 products", re.S))
    expect(page.get_by_text("Moved", exact=True)).to_have_count(2)
    assert fits_a_phone(page)
