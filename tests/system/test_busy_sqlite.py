"""Reads while SQLite's one writer is busy, as it is for the last part of a large upload."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.small_line import accepted, arrays, queue_fit
from tests.system.faults import QUICK_RECOVERY, Trial, injecting
from tests.system.servers import linecause
from tests.system.setups import embedded


def test_reads_and_readiness_do_not_wait_and_no_worker_is_blamed(tmp_path):
    with embedded(injecting(tmp_path), key_requests_per_minute=400, **QUICK_RECOVERY) as setup:
        http, store = setup.http, setup.api.config["data_dir"]
        trial = Trial(setup, tmp_path)
        path = f"/v1/datasets/{trial.dataset_id}"
        done = setup.ended(queue_fit(http, trial.dataset_id))["id"]
        trial.submit_and_hold()
        key = linecause("keys", "create", "mes", data_dir=store).stdout.strip()
        http.headers["Authorization"] = f"Bearer {key}"

        # The lock is held until all reads are done, so one that waited for it would fail.
        with (
            ThreadPoolExecutor(50) as pool,
            closing(sqlite3.connect(store / "linecause.db")) as writer,
        ):
            writer.execute("BEGIN IMMEDIATE")
            appends = [  # More than the server has threads.
                pool.submit(http.post, f"{path}/products", json=arrays(1, first=200 + number))
                for number in range(50)
            ]
            time.sleep(2 * QUICK_RECOVERY["lease_seconds"])
            for address in (path, "/readyz", "/metrics", "/datasets", f"/v1/fits/{done}") * 3:
                assert http.get(address, timeout=20).status_code == 200, address
            accepted(http.post(f"/v1/fits/{done}/scores", json=arrays(1), timeout=20))
            assert "mes" in linecause("keys", "list", data_dir=store).stdout
            assert not any(append.done() for append in appends)
        assert {append.result().status_code for append in appends} == {200}
        trial.release()
        assert setup.ended(trial.fit_id)["status"] == "succeeded"
        assert "job taken back" not in setup.logs()
