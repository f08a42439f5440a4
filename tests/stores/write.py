"""Writes this release's store, of simulated data, for later releases to open.

    python -m tests.stores.write

Run it once for each release, and never again for one that is out.
"""

import gzip
import json
import tempfile
from pathlib import Path

from fastapi.testclient import TestClient

from linecause._version import __version__
from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.basis.database import SQLITE_FILE
from linecause.service.jobs.runner import Runner
from linecause.service.monitors.runs import fire_due
from linecause.service.operations.backup import copy_sqlite
from linecause.service.wiring import open_context
from linecause_migrations import migrate
from tests.small_line import QUICK, accepted, arrays, queue_fit, upload


def labelled(n, first):
    numbers = range(first, first + n)
    return arrays(n, first=first) | {
        "name": "Simulated line",
        "time": [f"2026-03-01T{i // 60:02}:{i % 60:02}:00Z" for i in numbers],
        "group": [f"lot {i // 4}" for i in numbers],
        "covariates": {"grade": ["AB"[i % 2] for i in numbers], "width": [i % 7 for i in numbers]},
        "units": {"gap": "mm"},
    }


def fill(client, context):
    """Makes one of each kind of chunk and fit, and returns what a later release should find."""
    first, second = labelled(100, 0), labelled(20, 100)
    first["x"][3][2][1] = None
    dataset_id = upload(client, first)
    address = f"/v1/datasets/{dataset_id}"
    accepted(client.post(f"{address}/products", json=second | {"y": None}))
    accepted(client.post(f"{address}/quality", json={key: second[key] for key in ("ids", "y")}))
    monitor = {"dataset_id": dataset_id, "after_new_quality": 1000, "settings": QUICK}
    monitor_id = accepted(client.post("/v1/monitors", json=monitor))["id"]
    fire_due(context)
    succeeded = queue_fit(client, dataset_id)
    Runner(context, "writer").drain()
    queued = queue_fit(client, dataset_id)
    paths = (address, f"/v1/fits/{succeeded}", f"/v1/monitors/{monitor_id}/runs")
    return {
        "dataset": dataset_id,
        "sent": [first, second],
        "succeeded": succeeded,
        "queued": queued,
        "replies": {path: accepted(client.get(path)) for path in paths},
    }


def main():
    folder = Path(__file__).with_name(__version__)
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        context = open_context(Config(data_dir=scratch, database_url=None, broker_url=None))
        migrate(context.database)
        expected = fill(TestClient(create_app(context), base_url="http://localhost"), context)
        copy = Path(scratch) / "copy"
        copy_sqlite(Path(scratch) / SQLITE_FILE, copy)
        context.database.close()
        (folder / f"{SQLITE_FILE}.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
