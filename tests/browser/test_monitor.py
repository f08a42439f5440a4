"""A monitor's page before and after a fix."""

from playwright.sync_api import expect

from tests.browser.test_investigation import fits_a_phone
from tests.fixed_mill import COILER, as_file, strips, waiting
from tests.small_line import QUICK, accepted


def test_the_page_follows_the_line_without_a_refit(page, api):
    dataset = accepted(api.http.post("/v1/datasets", files=as_file(strips(0, 490))))["id"]
    body = {"dataset_id": dataset, "settings": QUICK}
    page.goto("/monitors/" + accepted(api.http.post("/v1/monitors", json=body))["id"])
    expect(page.locator(".eyebrow")).to_have_text("3 active causes")

    def add(table):
        accepted(api.http.post(f"/v1/datasets/{dataset}/products", files=as_file(table)))
        page.reload()

    add(strips(1, 200, fixed=True))
    expect(page.locator(".eyebrow")).to_have_text("3 causes held")
    expect(page.get_by_role("img", name="Control chart of width defects")).to_be_visible()
    expect(page.get_by_role("article", name=COILER)).to_contain_text("in a row inside")
    expect(page.locator("#rates .history").first).to_be_hidden()

    add(waiting(strips(2, 40)))
    expect(page.get_by_role("article", name=COILER)).to_contain_text("Active")
    expect(page.get_by_role("region", name="Products at risk")).to_contain_text("Waiting")
    assert fits_a_phone(page)
