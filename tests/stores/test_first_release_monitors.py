"""What 0.1.0 stored gains findings, and its monitor carries on."""

from pathlib import Path

import pytest
import sqlalchemy as sa

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause.service.jobs.runner import Runner
from tests.small_line import accepted
from tests.stores import files
from tests.stores.contents import labelled

FOLDER = Path(__file__).with_name("0.1.0")
pytestmark = pytest.mark.parametrize("database_kind", files.KINDS)


def rows(context, query):
    with context.database.read() as session:
        return [tuple(row) for row in session.execute(sa.text(query))]


def test_the_view_has_stored_findings_and_no_alert_is_repeated(place, make_context, make_client):
    stored = files.restore(Config(**place), FOLDER)
    context = make_context()
    client = make_client(context)
    keys = ("kind", "status", "description", "selection_rate", "explained")
    expected = [
        (fit["id"], fit["monitor_id"], *finding["columns"], *(finding[key] for key in keys))
        for fit in accepted(client.get("/v1/fits?status=succeeded"))["items"]
        for finding in accepted(client.get(f"/v1/fits/{fit['id']}"))["result"]["findings"]
    ]
    query = f"SELECT fit_id, monitor_id, first_column, {', '.join(keys)} FROM fit_findings"
    assert len(expected) == 2
    assert sorted(rows(context, query)) == sorted(expected)

    [before] = accepted(client.get("/v1/monitors"))["items"]
    path = f"/v1/monitors/{before['id']}"
    alerts = accepted(client.get(f"{path}/alerts"))["items"]
    assert before["last_result_at"] == alerts[0]["created_at"]
    assert before["health"] in ("ok", "stale")
    assert client.get(path.removeprefix("/v1")).status_code == 200
    more = labelled(120, 120) | {"time": ["2026-03-02T00:00:00Z"] * 120}
    accepted(client.post(f"/v1/datasets/{stored['dataset']}/products", json=more))
    accepted(client.post(f"{path}/runs"))
    Runner(context, "test").drain()
    after = accepted(client.get(path))
    [cause] = after["causes"]
    assert (after["health"], cause["finding"]["kind"]) == ("ok", "slope")
    assert cause | {"finding": None} == before["causes"][0]
    assert accepted(client.get(f"{path}/alerts"))["items"] == alerts


def test_a_run_whose_fit_was_deleted_keeps_its_causes(place, make_context):
    files.restore(Config(**place), FOLDER)
    database = Database(Config(**place))
    with database.write() as session:
        session.execute(sa.text("DELETE FROM fits WHERE monitor_id IS NOT NULL"))
    database.close()
    query = "SELECT number, first_column, kind FROM fit_findings WHERE monitor_id IS NOT NULL"
    assert rows(make_context(), query) == [(0, "F2 | gap", None)]
