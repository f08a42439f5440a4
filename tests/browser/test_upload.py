"""From a dropped file to its result."""

import io
import re

import numpy as np
import xlsxwriter
from playwright.sync_api import expect

from tests.web import lines
from tests.web.lines import HOSTILE


def as_file(content, name="line.csv"):
    return {"name": name, "mimeType": "application/octet-stream", "buffer": content}


def choose(page, content, name="line.csv"):
    page.goto("/")
    page.get_by_label("Choose a file").set_input_files(as_file(content, name))


def status(page):
    return page.locator("[data-part=status]")


def settle(page):
    expect(page.locator("[data-part=preview]")).to_have_attribute("aria-busy", "false")


def first_cause(page):
    page.get_by_role("button", name="Find the causes").click()
    return page.locator(".findings h3").first


def test_the_demo_runs_from_the_first_page(page):
    page.goto("/")
    page.get_by_role("button", name="Try the demo").click()
    expect(page.locator(".verdict .eyebrow")).to_have_text("Causes found")
    expect(page.get_by_role("heading", level=1)).to_contain_text(re.compile("simulated", re.I))


def test_a_column_named_like_a_script_stays_text_all_the_way(page, tmp_path):
    x, quality = lines.simulate()
    content = lines.wide_csv(x, variables=("force", HOSTILE, "temperature"), quality=quality)
    page.goto("/")
    dropped = page.evaluate_handle(
        """([text, name]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [content.decode(), "<img src=x onerror=alert(1)>.csv"],
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
    expect(status(page)).to_have_text("300 products, 3 variables at 4 stages")
    expect(page.locator(".coverage").get_by_role("rowheader").nth(1)).to_have_text(HOSTILE)

    page.get_by_label("Name of the dataset").fill(HOSTILE)
    expect(first_cause(page)).to_contain_text(f"S3.{HOSTILE}")
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    page.locator("#where > summary").click()
    page.locator(".map [data-cell='1-0']").click()
    expect(page.locator(".evidence h3")).to_have_text(f"S1.{HOSTILE}")

    with page.expect_download() as started:
        page.get_by_role("link", name="Download report").click()
    assert started.value.suggested_filename.endswith("-report.html")
    started.value.save_as(tmp_path / "report.html")
    for address in ("/", "/fits", "/datasets", (tmp_path / "report.html").as_uri()):
        page.goto(address)
        expect(page.get_by_text(HOSTILE).first).to_be_visible()
        assert page.evaluate("window.broken") is None
    expect(page.locator(".findings h3").first).to_contain_text(f"S3.{HOSTILE}")


def test_an_unsettled_file_is_settled_with_controls_and_nothing_entered_is_lost(page):
    x, quality = lines.simulate()
    kinds = np.where(quality < 51, "kind A", np.where(quality < 53, "kind B", "kind C"))
    choose(page, lines.wide_csv(x, finding=kinds, oven=np.arange(300) % 7))
    page.get_by_label("Name of the dataset").fill("Night shift")
    column = page.get_by_label("Quality column")
    expect(column).to_have_attribute("aria-invalid", "true")
    expect(page.locator(".field", has=column).get_by_role("alert")).to_be_visible()

    column.select_option("finding")
    good = page.get_by_role("group", name="Values that mean good")
    good.get_by_label("kind A").check()
    expect(status(page)).to_contain_text("300 products")
    page.get_by_label("Leave out: oven").check()
    expect(page.get_by_role("row", name=re.compile("^oven left out"))).to_be_visible()

    page.get_by_text("Stages and traces").click()
    pattern = page.get_by_label("Header pattern")
    pattern.fill("{nonsense}")
    pattern.press("Enter")
    expect(pattern).to_have_attribute("aria-invalid", "true")
    expect(pattern).to_have_value("{nonsense}")
    expect(pattern).to_be_focused()
    expect(column).to_have_value("finding")
    pattern.fill("{variable}.{stage}")
    pattern.press("Enter")
    expect(status(page)).to_have_text("300 products, 4 variables at 3 stages")
    expect(good.get_by_label("kind A")).to_be_checked()
    expect(page.get_by_label("Leave out: oven")).to_be_checked()

    expect(first_cause(page)).to_contain_text("S3.speed")
    expect(page.get_by_role("heading", level=1)).to_have_text("Night shift")


def test_a_guess_stays_a_guess_and_the_order_of_rows_is_chosen(page, api):
    x, quality = lines.simulate()
    others = {"purity": x[:, 0, 0] ** 2, "rework": x[:, 0, 1] ** 2}
    choose(page, lines.wide_csv(x, quality=quality, **others))
    expect(page.get_by_role("row", name=re.compile("^purity held back"))).to_be_visible()
    page.get_by_label("Another result: rework").check()
    expect(page.get_by_role("row", name=re.compile("^rework another result"))).to_be_visible()
    page.get_by_label("Order of the rows").select_option("none")
    settle(page)
    page.get_by_role("button", name="Store only").click()
    expect(page.get_by_text("Held back", exact=True)).to_be_visible()
    layout = api.http.get(f"/v1/datasets/{page.url.rpartition('/')[2]}").json()["layout"]
    assert (layout["row_order"], list(layout["guessed_outcomes"])) == ("none", ["purity"])


def test_traces_with_quality_in_a_second_file(page):
    x, quality = lines.simulate(n=120)
    rows = [
        [f"B{k}", stage, *(x[k, :, j] + wobble)]
        for k in range(120)
        for j, stage in enumerate(lines.STAGES)
        for wobble in (-1 - k % 3, 0, 1 + k % 3)
    ]
    choose(page, lines.as_csv(["batch", "stage", *lines.VARIABLES], rows))
    settle(page)
    lab = lines.as_csv(["batch", "quality"], [[f"B{k}", quality[k]] for k in range(119, 9, -1)])
    page.get_by_label("Quality in a second file").set_input_files(as_file(lab, "lab.csv"))
    expect(status(page)).to_have_text(
        "120 products, 3 variables at 4 stages; 10 waiting for quality"
    )
    page.get_by_text("Stages and traces").click()
    page.get_by_label("spread").check()
    expect(status(page)).to_contain_text("6 variables")
    expect(first_cause(page)).to_contain_text(re.compile("speed.* at S3"))


def test_the_sheet_of_a_workbook_is_chosen_and_the_dataset_stored_without_a_fit(page, api):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as workbook:
        for name, n in (("March", 60), ("April", 45)):
            x, quality = lines.simulate(n=n)
            sheet = workbook.add_worksheet(name)
            for row, text in enumerate(lines.wide_csv(x, quality=quality).decode().splitlines()):
                sheet.write_row(row, 0, text.split(","))
    choose(page, content.getvalue(), "spring.xlsx")
    page.get_by_label("Sheet", exact=True).select_option("April")
    expect(status(page)).to_contain_text("45 products")
    page.get_by_role("button", name="Store only").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("spring")
    stored = page.url.rpartition("/")[2]
    assert api.http.get(f"/v1/datasets/{stored}").json()["n_products"] == 45
    assert api.http.get("/v1/fits", params={"dataset_id": stored}).json()["items"] == []


def test_a_fit_that_is_refused_stores_nothing_and_keeps_the_page(page, api):
    before = api.http.get("/v1/datasets").json()
    x, quality = lines.simulate(n=4)
    choose(page, lines.wide_csv(x, quality=quality))
    settle(page)
    page.get_by_role("button", name="Find the causes").click()
    expect(status(page)).to_contain_text("Nothing was stored")
    expect(page.locator(".coverage")).to_be_visible()
    assert api.http.get("/v1/datasets").json() == before


def test_a_suggested_reading_is_taken_with_one_click(page, shared_data):
    choose(page, (shared_data / "kiln.csv").read_bytes())
    expect(status(page)).to_have_text("5,837 products, 3 variables at 5 stages, 2 other readings")
    expect(page.get_by_role("row", name=re.compile("^quality_preds held back"))).to_be_visible()
    page.get_by_role("button", name="header pattern").click()
    expect(status(page)).to_contain_text("5,837 products, 5 variables at 3 stages")
    page.get_by_label("Category: AH_data").check()
    page.get_by_label("Leave out: AH_data").check()
    expect(page.get_by_role("row", name=re.compile("^AH_data left out"))).to_be_visible()
    expect(status(page)).to_contain_text("5 variables")


def test_a_large_file_is_read_again_only_when_asked(page, tmp_path):
    x, quality = lines.simulate()
    large = tmp_path / "large.csv"
    large.write_bytes(lines.wide_csv(x, quality=quality, remark=["…" * 23_000] * 300))
    page.goto("/")
    page.get_by_label("Choose a file").set_input_files(large)
    expect(status(page)).to_contain_text("3 variables")
    page.get_by_text("Stages and traces").click()
    page.get_by_label("Header pattern").fill("{variable}.{stage}")
    page.get_by_label("Header pattern").blur()
    expect(status(page)).to_contain_text("Read the file again")
    page.get_by_role("button", name="Read again").click()
    expect(status(page)).to_contain_text("4 variables")


def test_the_robot_runs_need_no_correction(page, shared_data):
    choose(page, (shared_data / "robot-grasp.csv").read_bytes())
    settle(page)
    expect(page.get_by_label("normal", exact=True)).to_be_checked()
    expect(status(page)).to_have_text("88 products, 6 variables at 15 stages")
    page.get_by_role("button", name="Find the causes").click()
    expect(page.locator(".facts")).to_contain_text(re.compile(r"defect rate\s+76%"))


def test_a_flat_table_is_shown_as_it_is_and_its_columns_are_given_their_uses(page):
    x, quality = lines.simulate()
    names = ["Belt pace", "Glue", "Dwell", "nozzle", "quality", "quality estimate"]
    rows = [[*x[k, :, 0], "ab"[k % 2], quality[k], quality[k] + k % 3] for k in range(300)]
    choose(page, lines.as_csv(names, rows))
    expect(status(page)).to_have_text("300 products, 3 readings, 1 category")
    expect(page.locator(".coverage")).to_have_count(0)
    expect(page.get_by_label("Another result: quality estimate")).not_to_be_checked()
    page.get_by_label("Always try: quality estimate").check()
    expect(status(page)).to_contain_text("4 readings")
    page.get_by_label("Adjust for: nozzle").check()
    expect(page.get_by_role("row", name=re.compile("^nozzle adjusted for"))).to_be_visible()
    page.get_by_text("Stages and traces").click()
    page.get_by_label("Put columns at stages").fill("Spray = Glue\nOven = Belt*\nOven = Dwell")
    page.get_by_label("Put columns at stages").blur()
    expect(status(page)).to_have_text("300 products, 3 readings at 2 stages, 1 other reading")
    expect(page.get_by_role("row", name=re.compile("^Dwell reading at Oven"))).to_be_visible()


def test_a_quality_whose_name_tells_no_direction_is_asked_about(page):
    rows = "".join(f"{k * 7 % 11}.5,{20 + k % 9}.25,24\n" for k in range(40))
    choose(page, f"temp,width,width SP\n{rows}".encode())
    page.get_by_role("button", name="Try quality column: width", exact=True).click()
    question = page.get_by_role("region", name="Should width be higher, lower or on target?")
    expect(question).to_contain_text("no limits to hold")

    question.get_by_role("button", name="Lower").click()
    expect(question.get_by_role("button", pressed=True)).to_have_text("Lower")
    expect(page.locator("#layout-higher_is")).to_have_value("worse")

    question.get_by_label("Or on target").fill("24")
    question.get_by_label("Or on target").blur()
    expect(question.get_by_role("button", pressed=True)).to_have_count(0)
    expect(question).not_to_contain_text("no limits to hold")

    question.get_by_role("button", name="Higher").click()
    expect(question.get_by_role("button", pressed=True)).to_have_text("Higher")
    expect(question.get_by_label("Or on target")).to_have_value("")
