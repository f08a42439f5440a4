"""The simulated data in a release's stores. Whatever a release newly stores belongs in `fill`."""

import numpy as np
import polars as pl

from linecause.service.jobs.runner import Runner
from linecause.service.monitors.runs import fire_due
from tests.small_line import QUICK, accepted, arrays, queue_fit, upload
from tests.tables import exports as e
from tests.tables.joining import plant

# No chore runs, so the webhook's messages stay queued.
CONFIG = {"webhook_hosts": ["127.0.0.1"]}


def labelled(n, first):
    numbers = range(first, first + n)
    return arrays(n, first=first) | {
        "name": "Simulated line",
        "time": [f"2026-03-01T{i // 60:02}:{i % 60:02}:00Z" for i in numbers],
        "group": [f"lot {i // 4}" for i in numbers],
        "covariates": {"grade": ["AB"[i % 2] for i in numbers], "width": [i % 7 for i in numbers]},
        "units": {"gap": "mm"},
    }


def table_with_columns(client):
    """A file with a reading and a category beside its grid, and guessed results that come late."""
    records = e.with_columns(e.wide(), quality=["OK", "dent", "OK", "burr"] * 10, lab_mass=e.WIDTH)
    parts = {"files": {"file": e.as_csv(records[:30])}, "data": {"layout": '{"row_order": "time"}'}}
    dataset_id = accepted(client.post("/v1/datasets", **parts))["id"]
    address = f"/v1/datasets/{dataset_id}"
    unjudged = e.without(records[30:], "quality", "lab_mass")
    accepted(client.post(f"{address}/products", files={"file": e.as_csv(unjudged)}))
    late = [{key: row[key] for key in ("coil", "quality", "lab_mass")} for row in records[30:]]
    accepted(client.post(f"{address}/quality", json=late))
    return address


def several_tables(client):
    """Joins, a table that fits nowhere, the shapes of traces, a target and limits."""
    ramp = plant.history((1, 2, 3)), plant.history((4, 5, 6)), plant.history((7, 8, 9))
    tables = {
        "batches": plant.batches(),
        "history": pl.concat(ramp),
        "lab": plant.lab(),
        "stray": plant.frame(a=plant.FEED, b=plant.DRAFT),
    }
    files = [("file", part) for part in plant.files(tables).items()]
    layout = '{"quality": "gloss", "target": 60, "lower_limit": 50, "upper_limit": 70}'
    dataset_id = accepted(client.post("/v1/datasets", files=files, data={"layout": layout}))["id"]
    return f"/v1/datasets/{dataset_id}", f"/v1/fits/{queue_fit(client, dataset_id)}"


def lot_history(client):
    """Steps that come as events, with rework, and enough of them to be compacted."""

    def step(number, k):
        start = f"2026-03-{1 + number:02} {2 * k:02}:{number * 7 % 60:02}:00"
        end = f"2026-03-{1 + number:02} {2 * k + 1:02}:{number * k * 11 % 60:02}:00"
        row = {
            "unit": f"U{number}",
            "step": ["etch", "bake", "etch"][k],
            "start": start,
            "end": end,
        }
        return row | {"temp": 200.5 + number * (k + 3) % 7, "gloss": 60.5 + number % 5}

    layout = '{"product": "unit", "stage": "step", "time": "start", "time_out": "end", '
    layout += '"quality": "gloss"}'
    file = e.as_csv([step(number, k) for number in range(19) for k in range(2)])
    created = accepted(client.post("/v1/datasets", files={"file": file}, data={"layout": layout}))
    address = f"/v1/datasets/{created['id']}"
    for event in (step(number, k) for number in range(19, 30) for k in (2, 0, 1)):
        accepted(client.post(f"{address}/products?on_conflict=merge", json=event))
    return address, f"{address}/products/U3", f"{address}/products/U29"


def fit_with_terms(client):
    """A question whose result has a limit with an origin, a category, an episode and a window."""
    random, place = np.random.default_rng(0), np.arange(400)
    spell, tool = (place >= 250) & (place < 320), random.choice(["T1", "T2", "T3"], 400)
    a, b, c, d = random.normal(size=(4, 400))
    b, c = a + 0.6 * b, c + 5 * spell
    scrap = 4 * (b > 1) + 2 * (tool == "T3") + 6 * spell + random.normal(size=400)
    readings = {"F1.gap": a, "F2.gap": b, "F1.force": c, "F2.force": d, "quality": scrap}
    columns = {name: values.round(2) for name, values in readings.items()} | {"tool": tool}
    file = e.as_csv(e.with_columns([{}] * 400, **columns))
    dataset_id = accepted(client.post("/v1/datasets", files={"file": file}))["id"]
    question = {"leave_out": ["F2.force"], "higher_is": "worse"}
    body = {"dataset_id": dataset_id, "question": question, "settings": {"min_share_inside": 0.4}}
    return f"/v1/fits/{accepted(client.post('/v1/fits', json=body))['id']}"


def fill(client, context):
    """Makes one of each kind of chunk and fit, and returns what a later release should find."""
    first, second = labelled(100, 0), labelled(20, 100)
    first["x"][3][2][1] = None
    webhook_id = accepted(client.post("/v1/webhooks", json={"url": "http://127.0.0.1/"}))["id"]
    dataset_id = upload(client, first)
    address = f"/v1/datasets/{dataset_id}"
    accepted(client.post(f"{address}/products", json=second | {"y": None}))
    accepted(client.post(f"{address}/quality", json={key: second[key] for key in ("ids", "y")}))
    monitor = {"dataset_id": dataset_id, "after_new_quality": 1000, "settings": QUICK}
    monitor_id = accepted(client.post("/v1/monitors", json=monitor))["id"]
    fire_due(context)
    succeeded = queue_fit(client, dataset_id)
    with_terms = fit_with_terms(client)
    joined = several_tables(client)
    Runner(context, "writer").drain()
    queued = queue_fit(client, dataset_id)
    paths = (
        address,
        table_with_columns(client),
        *lot_history(client),
        f"/v1/fits/{succeeded}",
        with_terms,
        *joined,
        f"/v1/monitors/{monitor_id}",
        f"/v1/monitors/{monitor_id}/runs",
        f"/v1/monitors/{monitor_id}/events",
        f"/v1/webhooks/{webhook_id}",
        f"/v1/webhooks/{webhook_id}/deliveries",
    )
    return {
        "dataset": dataset_id,
        "sent": [first, second],
        "succeeded": succeeded,
        "queued": queued,
        "replies": {path: accepted(client.get(path)) for path in paths},
    }
