"""From a folder, through its joins and their correction, to a result."""

from playwright.sync_api import expect

from tests import plant_tables as plant
from tests.browser.test_upload import first_cause, settle, status
from tests.web.lines import HOSTILE


def test_a_folder_is_drawn_corrected_and_fitted(page, tmp_path):
    tables = plant.frames() | {"repairs": plant.stray()}
    tables["lab"] = tables["lab"].rename({"strength": "quality"})
    tables["oven"] = tables["oven"].rename({"Charge": HOSTILE})
    plant.write(tmp_path / "week 12", tables)
    (tmp_path / "week 12" / ".DS_Store").write_bytes(b"\0\1")
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto("/")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a folder").click()
    chooser.value.set_files(tmp_path / "week 12")
    expect(status(page)).to_contain_text("120 products")
    expect(page.locator(".joins .box")).to_have_count(4)
    link = page.locator(".joins .link", has_text=f"{HOSTILE} = batch")
    expect(link).to_contain_text("120 of 122 rows matched")
    expect(link).to_contain_text("2 rows unused")
    expect(page.locator(".joins .serious h3")).to_contain_text("repairs")

    def correct(table, label, choice):
        box = page.get_by_role("group", name=f"Table {table}")
        if not box.get_by_label(label, exact=True).is_visible():
            box.locator("summary").click()
        box.get_by_label(label, exact=True).select_option(label=choice)
        settle(page)

    correct("repairs", "It holds", "left out on purpose")
    expect(page.locator(".joins .serious")).to_have_count(0)
    correct("oven", "Its key", "draught")
    expect(link).to_have_count(0)
    correct("oven", "Its key", "Automatic")
    expect(link).to_have_count(1)
    expect(page.locator(".joins .serious")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    expect(first_cause(page)).to_contain_text(plant.CAUSE)
    expect(page.get_by_role("heading", level=1)).to_have_text("week 12")
