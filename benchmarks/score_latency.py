"""The time to score one product over HTTP, with a key, as an MES would.

    python -m benchmarks.score_latency [--requests 1000]

One client on a kept-alive loopback connection times each request from sending to the decoded
reply. The line is the simulated hot strip mill, and no request is left out as a warm-up.
"""

import argparse
import csv
import io
import json
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import cycle, islice
from typing import Any

import httpx
import numpy as np

from linecause.demo import demo_csv
from linecause.tables import read_file
from tests.system.servers import Api, Postgres, linecause


def bodies() -> dict[str, list[Any]]:
    products = read_file(demo_csv()).products
    names = {"variables": products.variables, "stages": products.stages}
    beside = {**products.covariates, **{c.name: c.values for c in products.columns}}
    rows = list(csv.DictReader(io.StringIO(demo_csv().decode("utf-8-sig"))))
    return {
        "arrays": [
            {
                **names,
                "x": np.where(np.isnan(x), None, x)[None].tolist(),
                "covariates": {k: v[[row]].tolist() for k, v in beside.items()},
            }
            for row, x in enumerate(products.x)
        ],
        "row": rows,
        "row, on its way": [
            on_its_way(row, products.stages[1 + number % (len(products.stages) - 1) :])
            for number, row in enumerate(rows)
        ],
        "none: by id": products.ids.tolist(),
    }


def on_its_way(row: dict[str, str], to_come: Sequence[str]) -> dict[str, str]:
    later = (*(f"{stage}." for stage in to_come), "coiler", "width defects", "readings inspected")
    return {name: value for name, value in row.items() if not name.startswith(later)}


def fitted_monitor(http: httpx.Client) -> str:
    dataset = http.post("/v1/datasets", files={"file": demo_csv()}).raise_for_status().json()
    monitor = http.post("/v1/monitors", json={"dataset_id": dataset["id"], "paused": True})
    fit = http.post(f"{monitor.headers['location']}/runs").headers["location"]
    http.get(fit, headers={"Prefer": "wait=60"})
    return monitor.headers["location"]


def milliseconds(http: httpx.Client, path: str, sent: Iterator[Any]) -> Iterator[float]:
    for body in sent:
        content = json.dumps(body)
        started = time.perf_counter()
        if isinstance(body, str):
            reply = http.get(f"{path}/{body}")
        else:
            reply = http.post(path, content=content, headers={"Content-Type": "application/json"})
        reply.raise_for_status().json()
        yield 1000 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1000)
    count = parser.parse_args().requests

    print("| Database | Body | Median ms | p99 ms | Slowest ms |\n|---|---|---|---|---|")
    for database in ("SQLite", "Postgres"):
        with ExitStack() as servers:
            config: dict[str, Any] = {}
            if database == "Postgres":
                config["database_url"] = servers.enter_context(
                    Postgres(durable=True)
                ).new_database()
                linecause("migrate", **config).check_returncode()
            api = servers.enter_context(Api(**config))
            key = linecause("keys", "create", "benchmark", **api.config).stdout.strip()
            api.http.headers["Authorization"] = f"Bearer {key}"
            path = f"{fitted_monitor(api.http)}/scores"
            for form, examples in bodies().items():
                times = list(milliseconds(api.http, path, islice(cycle(examples), count)))
                figures = " | ".join(f"{t:.1f}" for t in np.percentile(times, [50, 99, 100]))
                print(f"| {database} | {form} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
