import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import polars as pl
import pytest
import sqlalchemy as sa

from linecause.service.basis.database import now
from linecause.service.fits.models import Fit
from linecause.service.monitors.models import Monitor
from linecause.service.monitors.runs import fire_due
from linecause.service.operations.retention import apply_retention
from tests.small_line import CAUSE, QUICK, accepted, arrays, refused, upload
from tests.tooled_line import FORCE, as_file, frame, upload_frame

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


@pytest.fixture
def context(make_context):
    return make_context(webhook_hosts=["mes.example"])


@pytest.fixture
def messages(client):
    """The payloads queued for a webhook, oldest first. Nothing sends them."""
    events = ["monitor.causes_changed", "monitor.run_failed"]
    body = {"url": "https://mes.example/", "events": events}
    path = f"{client.post('/v1/webhooks', json=body).headers['location']}/deliveries"
    return lambda: [entry["payload"] for entry in oldest_first(client, path)]


def create(client, dataset, **fields):
    reply = client.post("/v1/monitors", json={"dataset_id": dataset, "settings": QUICK} | fields)
    assert reply.status_code == 201, reply.text
    return reply.headers["location"]


def append(client, dataset, body):
    accepted(client.post(f"/v1/datasets/{dataset}/products", json=body))


def oldest_first(client, path):
    return accepted(client.get(path))["items"][::-1]


@both_databases
def test_a_cause_appears_once_and_clears_once(client, context, run_jobs, messages):
    dataset = upload(client, arrays(effect=0))
    monitor = create(client, dataset, after_new_quality=120, window={"last": 120})
    active = []
    for day, effect in enumerate([2, 2, 0, 0], start=1):
        fire_due(context)
        run_jobs()
        active.append(len(client.get(monitor).json()["causes"]))
        append(client, dataset, arrays(first=120 * day, effect=effect))

    assert active == [0, 1, 1, 0]
    runs = oldest_first(client, f"{monitor}/runs")
    assert [run["trigger"] for run in runs] == ["schedule"] + ["new_quality"] * 3
    assert {run["n_products"] for run in runs} == {120}
    assert [run["variables"][0]["crucial"] for run in runs] == [False, True, True, False]
    events = oldest_first(client, f"{monitor}/events")
    assert [(e["type"], e["cells"], e["fit_id"]) for e in events] == [
        ("cause.appeared", [CAUSE], runs[1]["fit_id"]),
        ("cause.cleared", [CAUSE], runs[3]["fit_id"]),
    ]
    changes = [(message["data"]["appeared"], message["data"]["cleared"]) for message in messages()]
    assert changes == [([CAUSE], []), ([], [CAUSE])]


def test_the_rule_remembers_turnover_between_runs(client, context, run_jobs):
    dataset = upload(client)
    monitor = create(client, dataset, after_new_quality=60, window={"last": 120})
    states = []
    for step in range(4):
        fire_due(context)
        run_jobs()
        states.append([cause["in_latest_run"] for cause in client.get(monitor).json()["causes"]])
        append(client, dataset, arrays(60, first=120 + 60 * step, effect=0))
    # The third fit is the first without the cause, but only half a window has passed by then.
    assert states == [[True], [True], [False], []]


def test_only_quality_values_count_towards_the_next_run(client, context, run_jobs):
    dataset = upload(client)
    monitor = create(client, dataset, after_new_quality=10)
    fire_due(context)
    run_jobs()
    waiting = arrays(20, first=500)
    values = waiting.pop("y")
    append(client, dataset, waiting)
    counts = []
    for part in (slice(0, 9), slice(9, 10)):
        body = {"ids": waiting["ids"][part], "y": values[part]}
        accepted(client.post(f"/v1/datasets/{dataset}/quality", json=body))
        fire_due(context)
        counts.append(client.get(monitor).json()["n_runs"])
    assert counts == [1, 2]


def test_missed_runs_become_one_and_the_time_of_day_holds(client, context, run_jobs):
    first = now() - timedelta(days=3, hours=1)
    monitor = create(client, upload(client), every_seconds=86400, next_run_at=first.isoformat())
    for _ in range(2):
        fire_due(context)
        run_jobs()
    state = client.get(monitor).json()
    assert state["n_runs"] == 1
    assert datetime.fromisoformat(state["next_run_at"]) == first + timedelta(days=4)


def test_changing_the_interval_restarts_the_schedule(client):
    later = "2100-01-01T06:00:00Z"
    monitor = create(client, upload(client), every_seconds=86400, next_run_at=later)

    def next_run(**changes):
        return accepted(client.patch(monitor, json=changes))["next_run_at"]

    assert next_run(name="daily", every_seconds=86400) == later
    assert datetime.fromisoformat(next_run(every_seconds=60)) <= now()
    assert next_run(every_seconds=None) is None
    assert next_run(every_seconds=60, next_run_at=later) == later


@both_databases
def test_several_services_fire_each_run_once(client, make_context):
    # Too few products to fit: such a run ends at once, so only the schedule stops a second.
    datasets = [upload(client), upload(client, arrays(3))]
    monitors = [create(client, dataset, every_seconds=3600) for dataset in datasets * 3]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fire_due, [make_context() for _ in range(4)]))
    assert [len(oldest_first(client, f"{monitor}/runs")) for monitor in monitors] == [1] * 6
    assert len(oldest_first(client, "/v1/fits")) == 3


def test_a_window_that_cannot_be_fitted_fails_its_run_and_not_the_monitor(
    client, context, run_jobs, messages
):
    dataset = upload(client, arrays(3))
    monitor = create(client, dataset, after_new_quality=100)
    fire_due(context)
    assert refused(client.post(f"{monitor}/runs")) == (422, "too_few_products")
    append(client, dataset, arrays(first=3))
    fire_due(context)
    run_jobs()
    failed, succeeded = oldest_first(client, f"{monitor}/runs")
    assert (failed["fit_id"], failed["error"]["code"]) == (None, "too_few_products")
    assert (succeeded["number"], succeeded["status"]) == (2, "succeeded")
    assert [m["type"] for m in messages()] == ["monitor.run_failed", "monitor.causes_changed"]


def test_a_paused_monitor_runs_only_when_asked_and_one_run_at_a_time(client, context):
    monitor = create(client, upload(client), every_seconds=60, paused=True)
    fire_due(context)
    fit = client.post(f"{monitor}/runs").headers["location"]
    assert refused(client.post(f"{monitor}/runs")) == (409, "monitor_running")
    before = client.get(monitor).json()
    assert accepted(client.patch(monitor, json={"paused": False})) == before | {"paused": False}
    fire_due(context)
    assert client.get(monitor).json()["n_runs"] == 1

    client.delete(fit)
    fire_due(context)
    runs = [(run["trigger"], run["status"]) for run in oldest_first(client, f"{monitor}/runs")]
    assert runs == [("request", "cancelled"), ("schedule", "running")]


def test_a_window_of_days_takes_the_recent_products(client, context):
    body = arrays(100)
    body["time"] = [(now() - timedelta(hours=99.5 - hour)).isoformat() for hour in range(100)]
    monitor = create(client, upload(client, body), window={"days": 2})
    assert accepted(client.post(f"{monitor}/runs"))["n_products"] == 48


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"window": {"days": 2}}, "invalid_window"),
        ({"settings": {"resample": 5}}, "unknown_setting"),
        ({"every_seconds": 0}, "invalid_request"),
        ({"name": None}, "invalid_request"),
        ({"next_run_at": "2026-03-01T06:00:00"}, "invalid_request"),
    ],
)
def test_what_could_never_run_is_refused(client, fields, code):
    dataset = upload(client)
    assert refused(client.post("/v1/monitors", json={"dataset_id": dataset} | fields)) == (
        422,
        code,
    )
    assert refused(client.patch(create(client, dataset), json=fields)) == (422, code)


@both_databases
@pytest.mark.parametrize("deleted", ["monitor", "dataset"])
def test_deleting_during_a_run_leaves_nothing_stuck(client, context, run_jobs, deleted):
    dataset = upload(client)
    monitor = create(client, dataset)
    fire_due(context)
    path = monitor if deleted == "monitor" else f"/v1/datasets/{dataset}"
    assert client.delete(path).status_code == 204
    run_jobs()
    assert refused(client.get(f"{monitor}/runs")) == (404, "monitor_not_found")
    statuses = [fit["status"] for fit in oldest_first(client, "/v1/fits")]
    assert statuses == (["succeeded"] if deleted == "monitor" else [])


@both_databases
def test_retention_spares_the_history_and_the_latest_fit(client, context, make_context, run_jobs):
    monitor = create(client, upload(client), paused=True)
    for _ in range(2):
        client.post(f"{monitor}/runs")
        run_jobs()

    def history():
        with context.database.read() as session:
            rates = session.execute(sa.text("SELECT * FROM selection_rates")).all()
        return set(rates), [
            oldest_first(client, f"{monitor}/{part}") for part in ("runs", "events")
        ]

    before = history()
    retaining = make_context(fit_retention_days=1e-9, dataset_retention_days=1e-9)
    apply_retention(retaining)
    assert history() == before
    with context.database.read() as session:
        assert session.scalars(sa.select(Fit.id)).all() == [before[1][0][-1]["fit_id"]]
    assert client.post(f"{monitor}/scores", json=arrays(1)).status_code == 200


def run_once(client, run_jobs, monitor):
    fit = client.post(f"{monitor}/runs").headers["location"]
    run_jobs()
    return accepted(client.get(fit))["result"]


def test_an_alert_carries_its_findings_and_a_change_of_kind_raises_none(client, run_jobs, messages):
    dataset = upload_frame(client, frame())
    monitor = create(client, dataset, paused=True, window={"last": 400})
    first = run_once(client, run_jobs, monitor)["findings"]
    [event], [message] = oldest_first(client, f"{monitor}/events"), messages()
    assert {f["kind"]: f["columns"] for f in first} == {"limit": [FORCE], "category": ["tool"]}
    assert event["findings"] == message["data"]["alerts"][0]["findings"] == first
    assert all(f["description"] in event["message"] and FORCE in event["message"] for f in first)

    sloped = frame(first=400, limit=0).with_columns(wear=pl.col("wear") + 2 * (pl.col(FORCE) - 800))
    accepted(client.post(f"/v1/datasets/{dataset}/products", files=as_file(sloped)))
    run_once(client, run_jobs, monitor)
    active = {c["column"]: c["finding"]["kind"] for c in client.get(monitor).json()["causes"]}
    assert active == {FORCE: "slope", "tool": "category"}
    assert oldest_first(client, f"{monitor}/events") == [event]


@both_databases
def test_failure_shows_until_a_run_succeeds_and_names_the_empty_window(client, context, run_jobs):
    body = arrays()
    body["time"] = [(now() - timedelta(days=9, hours=hour)).isoformat() for hour in range(120)]
    monitor = create(client, upload(client, body), window={"days": 2})
    assert client.get(monitor).json()["health"] == "waiting"
    fire_due(context)
    [listed] = oldest_first(client, "/v1/monitors")
    assert (listed["health"], listed["last_error"]["code"]) == ("failed", "too_few_products")
    since = f"{now() - timedelta(days=2):%Y-%m}"
    assert re.search(f"last 2 days, since {since}.* is empty", listed["health_note"])
    assert f"was made on {body['time'][0][:16].replace('T', ' ')} UTC" in listed["health_note"]

    accepted(client.patch(monitor, json={"window": {"days": 30}}))
    run_once(client, run_jobs, monitor)
    state = client.get(monitor).json()
    assert (state["health"], state["health_note"], state["last_error"]) == ("ok", None, None)


def test_refitting_the_same_products_leaves_a_monitor_stale(client, context, run_jobs):
    dataset = upload(client)
    monitor = create(client, dataset, paused=True)
    run_once(client, run_jobs, monitor)
    with context.database.write() as session:
        session.execute(sa.update(Monitor).values(fresh_at=now() - timedelta(days=8)))
    run_once(client, run_jobs, monitor)
    assert client.get(monitor).json()["health"] == "stale"
    append(client, dataset, arrays(5, first=120))
    run_once(client, run_jobs, monitor)
    assert client.get(monitor).json()["health"] == "ok"


@pytest.mark.parametrize(("database_kind", "dropped"), [("sqlite", ["time"]), ("postgres", [])])
def test_an_episode_alerts_once_and_only_those_who_ask(client, run_jobs, dropped):
    line = frame(800, limit=0, tool=0, bad=(360, 430)).drop(dropped)
    hooks = [
        accepted(client.post("/v1/webhooks", json={"url": "https://mes.example/"} | events))
        for events in ({}, {"events": ["monitor.episode_appeared"]})
    ]
    assert (hooks[1]["events"], hooks[1]["subscriptions"]) == ([], ["monitor.episode_appeared"])
    dataset = upload_frame(client, line[:300])
    monitor = create(client, dataset, paused=True, window={"last": 300})
    found, ongoing = [], []
    for end in range(300, 800, 100):
        found.append(len(run_once(client, run_jobs, monitor)["episodes"]))
        ongoing.append(client.get(monitor).json()["ongoing_episode"] is not None)
        assert ("Quality changed" in client.get("/monitors").text) == ongoing[-1]
        more = as_file(line[end : end + 100])
        accepted(client.post(f"/v1/datasets/{dataset}/products", files=more))

    assert (found, ongoing) == ([0, 1, 1, 1, 1], [False, True, False, False, False])
    [alert] = oldest_first(client, f"{monitor}/alerts")
    assert (alert["type"], alert["episode"]["first_product"]) == ("episode.appeared", "P360")
    assert alert["episode"]["description"] in alert["message"]
    assert oldest_first(client, f"{monitor}/events") == []
    released, asking = (oldest_first(client, f"/v1/webhooks/{h['id']}/deliveries") for h in hooks)
    assert {entry["payload"]["type"] for entry in released} == {"fit.succeeded"}
    assert [entry["payload"]["data"]["alerts"] for entry in asking] == [[alert]]
    sheet = client.get(f"/v1/fits/{alert['fit_id']}/export.csv?table=episodes").content
    assert pl.read_csv(sheet).select("first_product", "n_products").rows() == [("P360", 40)]
    assert "Quality changed" in client.get(monitor.removeprefix("/v1")).text
