"""Appending a file, editing a monitor and comparing fits, in the dashboard."""

import html
import re

from linecause.service.monitors.runs import fire_due
from tests.small_line import QUICK, accepted, queue_fit
from tests.tooled_line import FORCE, as_file, ask, frame, upload_frame


def words(reply):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", reply.text)).split())


def test_products_and_then_their_quality_are_appended(client):
    dataset = upload_frame(client, frame(50))
    address, more = f"/datasets/{dataset}/products", frame(20, first=50)
    assert "20 products added." in words(client.post(address, files=as_file(more.drop("wear"))))
    assert "Nothing was new" in words(client.post(address, files=as_file(more.drop("wear"))))
    quality = client.post(address, files=as_file(more["id", "wear"]), data={"holds": "quality"})
    assert "20 quality values added." in words(quality)

    other = as_file(more.with_columns(more[FORCE] + 0.5))
    clash = client.post(address, files=other)
    assert clash.status_code == 409
    assert "tick “Replace”" in words(clash) and "on_conflict" not in clash.text
    assert "20 products replaced." in words(
        client.post(address, files=other, data={"replace": "y"})
    )
    assert "was not added" in words(client.post(address, files={"file": ("a.csv", b"a,b\n1,2\n")}))
    assert accepted(client.get(f"/v1/datasets/{dataset}"))["n_with_quality"] == 70


def test_a_failed_monitor_says_so_and_is_mended_in_its_form(client, context, run_jobs):
    body = {
        "window": {"days": 1e-6},
        "every_seconds": 7200,
        "settings": QUICK | {"threshold": 0.57},
    }
    created = client.post("/v1/monitors", json=body | {"dataset_id": upload_frame(client, frame())})
    api = created.headers["location"]
    page = api.removeprefix("/v1")
    fire_due(context)
    assert re.search("Failed .* is empty.* Not known", words(client.get("/monitors")))
    shown = client.get(page)
    assert "No active cause" not in shown.text
    assert re.search(r'name="threshold"[^>]* value="57"', shown.text)
    assert '<option value="7200" selected>2 hours' in shown.text

    typed = {"name": "", "every_seconds": "7200", "last": "300", "days": "", "level": ""}
    refusal = client.post(f"{page}/edit", data=typed | {"threshold": "150"})
    assert refusal.status_code == 422 and "percentage from 0 to under 100" in refusal.text
    before = client.get(api).json()
    client.post(f"{page}/edit", data=typed | {"threshold": "60", "then": "run"})
    run_jobs()
    after = client.get(api).json()
    assert after["settings"] == QUICK | {"threshold": 0.6}
    assert after["window"] == {"last": 300, "days": None}
    assert (after["name"], after["next_run_at"]) == (before["name"], before["next_run_at"])
    assert re.search(f"Up to date 2 causes .*{re.escape(FORCE)}", words(client.get("/monitors")))
    assert after["causes"][0]["finding"]["description"] in words(client.get(page))


def test_compare_shows_what_differs_and_nothing_that_does_not(client, run_jobs):
    first = queue_fit(client, upload_frame(client, frame()))
    later = frame(300, first=400, limit=0).drop("tool")
    second = queue_fit(client, upload_frame(client, later), threshold=0.6)
    address = f"/fits/comparison?fit={first}&fit={second}"
    assert client.get(address).status_code == 200
    run_jobs()
    shown = words(client.get(address))
    for row in (
        "Products 400 300",
        "Period 2026-03-01 00:00 to 2026-03-17 15:00 UTC 2026-03-17 16:00 to 2026-03-30 03:00 UTC",
        "Threshold 50% 60%",
        "Average quality 21",
    ):
        assert row in shown
    assert re.search(f"{re.escape(FORCE)} Cause .*? Not named", shown)
    assert re.search("tool Cause .*? Not recorded", shown)
    assert "Seed" not in shown


def test_a_question_shows_in_compare_and_holds_for_the_other_methods(client, run_jobs):
    dataset, question = upload_frame(client, frame()), {"leave_out": ["tool"]}
    plain, asked = queue_fit(client, dataset), ask(client, dataset, question)
    run_jobs()
    shown = words(client.get(f"/fits/comparison?fit={plain}&fit={asked}"))
    assert "Question as uploaded without tool" in shown
    assert re.search("tool Cause .*? Left out of this fit", shown)
    summary = accepted(client.get(f"/v1/fits/{plain}/comparison/{asked}"))["summary"]
    assert summary.endswith("left out of the other: tool.") and "not measured" not in summary

    for fit in (plain, asked):
        client.post(f"/fits/{fit}/methods", data={"method": ["lasso"]})
    newest, before, *_ = accepted(client.get("/v1/fits"))["items"]
    assert (newest["question"]["leave_out"], before["question"]) == (["tool"], None)
