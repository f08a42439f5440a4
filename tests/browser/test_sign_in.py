"""The dashboard on a service that has keys."""

from playwright.sync_api import expect

from tests.system.servers import linecause
from tests.web import lines


def test_signing_in_with_a_key_opens_the_whole_path_and_signing_out_closes_it(
    page, api, complaints
):
    made = linecause(
        "keys", "create", "line-2", "--scope", "write", data_dir=api.config["data_dir"]
    )
    key = made.stdout.strip()
    page.goto("/datasets")
    page.get_by_label("API key").fill("not a key")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    assert "403" in complaints.pop()

    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Datasets")
    assert page.evaluate("document.cookie") == ""
    (cookie,) = page.context.cookies()
    assert key not in cookie["value"]

    x, quality = lines.simulate()
    page.get_by_role("link", name="Analyse", exact=True).click()
    page.get_by_label("Choose a file").set_input_files(
        {"name": "line.csv", "mimeType": "text/csv", "buffer": lines.wide_csv(x, quality=quality)}
    )
    page.get_by_role("button", name="Find the causes").click()
    page.locator("#where > summary").click()
    page.locator(".map [data-cell='0-0']").click()
    expect(page.locator(".evidence h3")).to_have_text("S1.force")
    with page.expect_download() as started:
        page.get_by_role("link", name="Excel").click()
    assert started.value.path().read_bytes().startswith(b"PK")

    result = page.url
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("API key")).to_be_visible()
    page.context.add_cookies([cookie])
    page.goto(result)
    expect(page.get_by_label("API key")).to_be_visible()
