"""From a column that was held back to a cause that is monitored."""

from playwright.sync_api import expect

from tests.browser.test_investigation import fits_a_phone
from tests.led_line import RATIO, charged, upload_charged
from tests.tooled_line import ask


def test_one_click_tries_a_held_back_column_as_a_cause(page, api):
    page.goto(f"/fits/{ask(api.http, upload_charged(api.http, charged()), None)}")
    leads = page.get_by_role("region", name="Worth a look")
    expect(leads.get_by_role("listitem").first).to_contain_text(RATIO)
    expect(page.locator(".finding")).to_have_count(0)
    assert fits_a_phone(page)

    leads.get_by_role("button", name="Try it as a cause").click()
    expect(page.locator(".statement h2")).to_contain_text(RATIO)
    expect(page.locator(".heading")).to_contain_text(f"{RATIO} tried as a cause")
    expect(page.get_by_role("slider", name=RATIO)).to_be_visible()
    assert fits_a_phone(page)

    page.get_by_role("button", name="Monitor this question").click()
    expect(page.locator("#state")).to_have_text(f"Quality is associated with {RATIO}.")
