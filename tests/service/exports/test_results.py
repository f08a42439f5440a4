import csv
import io

import fastexcel
import polars as pl
import pytest
import sqlalchemy as sa

from tests.small_line import QUICK, accepted, arrays, queue_fit, refused, upload
from tests.tooled_line import FORCE, frame, upload_frame

NAMES = ["=SUM(A1)", "Öl", "speed"]


@pytest.fixture
def fit(client, run_jobs):
    fit_id = queue_fit(client, upload(client, arrays() | {"variables": NAMES, "name": "mill"}))
    assert refused(client.get(f"/v1/fits/{fit_id}/export.csv")) == (409, "fit_has_no_result")
    run_jobs()
    return client.get(f"/v1/fits/{fit_id}").json()


def test_the_csv_holds_the_result_to_the_last_digit(client, fit):
    def rows(query):
        reply = client.get(f"/v1/fits/{fit['id']}/export.csv{query}")
        assert reply.headers["content-disposition"].startswith("attachment")
        return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))

    assert [float(row["effect"]) for row in rows("")] == [
        cell["effect"] for cell in fit["result"]["cells"]
    ]
    assert [row["name"] for row in rows("?table=variables")] == ["'=SUM(A1)", "Öl", "speed"]
    [row], [cause] = rows("?table=causes"), fit["result"]["causes"]
    assert float(row["effect_per_unit_high"]) == cause["effect_per_unit"]["high"]
    assert row["look_alikes"] == ""
    [told] = [row for row in rows("?table=statements") if row["Kind"] == "Likely cause"]
    assert told["Explains"] == f"{fit['result']['findings'][0]['explained']:.0%}"


def test_the_workbook_opens_on_the_overview_and_holds_each_table(client, fit):
    book = fastexcel.read_excel(client.get(f"/v1/fits/{fit['id']}/export.xlsx").content)
    assert [*book.sheet_names[:2], book.sheet_names[-1]] == ["summary", "causes", "overview"]
    assert book.load_sheet("summary").to_polars().row(1) == ("summary", fit["result"]["summary"])
    assert book.load_sheet("variables").to_polars()["name"].to_list() == NAMES
    for name in ("causes", "stages", "cells", "suspects", "warnings"):
        assert book.load_sheet(name).height == len(fit["result"][name])


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_the_sql_view_follows_fits_and_monitors(client, context, run_jobs, fit):
    def view(where):
        with context.database.read() as session:
            query = sa.text(f"SELECT * FROM selection_rates WHERE {where}")
            return session.execute(query).mappings().all()

    for kind in ("variable", "stage"):
        rates = {row[kind]: row["selection_rate"] for row in view(f"kind = '{kind}'")}
        assert rates == {item["name"]: item["selection_rate"] for item in fit["result"][f"{kind}s"]}
    [cause] = view("kind = 'cell' AND crucial")
    assert (cause["variable"], cause["stage"], cause["dataset_name"]) == (NAMES[0], "F2", "mill")

    body = {"dataset_id": fit["dataset_id"], "name": "daily", "settings": QUICK}
    monitor = accepted(client.post("/v1/monitors", json=body))
    run = accepted(client.post(f"/v1/monitors/{monitor['id']}/runs"))
    run_jobs()
    client.delete(f"/v1/fits/{fit['id']}")
    assert {(row["fit_id"], row["monitor_name"]) for row in view("1 = 1")} == {
        (run["fit_id"], "daily")
    }


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_findings_reach_the_csv_the_workbook_and_their_view(client, context, run_jobs):
    path = f"/v1/fits/{queue_fit(client, upload_frame(client, frame()))}"
    run_jobs()
    findings = client.get(path).json()["result"]["findings"]
    expected = [(f["kind"], f["columns"][0], f["description"], f["explained"]) for f in findings]
    assert {row[:2] for row in expected} == {("limit", FORCE), ("category", "tool")}

    columns = ["kind", "first_column", "description", "explained"]
    text = client.get(f"{path}/export.csv?table=findings").content
    assert pl.read_csv(text).select(columns).rows() == expected
    book = fastexcel.read_excel(client.get(f"{path}/export.xlsx").content)
    sheet = book.load_sheet("findings").to_polars()
    assert sheet.select(columns[:3]).rows() == [row[:3] for row in expected]
    evidence = book.load_sheet("evidence").to_polars()["finding", "n_products"]
    assert evidence.group_by("finding").sum()["n_products"].to_list() == [400, 400]

    def view(selected):
        with context.database.read() as session:
            query = sa.text(f"SELECT {selected} FROM fit_findings ORDER BY number")
            return [tuple(row) for row in session.execute(query)]

    assert view(", ".join(columns)) == expected
    assert set(view("variable, stage")) == {("force", "F2"), ("tool", None)}
    client.delete(path)
    assert view("kind") == []
