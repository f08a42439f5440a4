"""The service's speed and memory, on private servers, with simulated lines.

    python -m benchmarks.service MEASURE [--setup embedded]

MEASURE is overhead, reading, sharing, queueing, large, growth or uploading. Linux only.
Run nothing beside it.
"""

import argparse
import gc
import http.client
import os
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import polars as pl

from benchmarks import wide
from benchmarks.figures import spread, timed
from benchmarks.scenarios import real_cause
from linecause import engine, tables
from tests.small_line import accepted
from tests.system import setups
from tests.system.servers import Worker, linecause

LARGE = (30, 20)
WAIT = {"Prefer": "wait=80"}


def start(options, workers):
    if options.setup == "embedded":
        return setups.embedded(workers=workers)
    return setups.deployed(workers, durable=True)


def line_file(folder, n, shape, kind="pass/fail", suffix="parquet"):
    products = real_cause(np.random.default_rng(0), kind, n=n, shape=shape).products
    names = [f"{stage}.{variable}" for variable in products.variables for stage in products.stages]
    frame = pl.from_numpy(products.x.reshape(n, -1), names, orient="row")
    frame = frame.with_columns(
        quality=products.quality.values, product=pl.format("P{}", pl.int_range(n))
    )
    path = Path(folder) / f"line.{suffix}"
    frame.write_csv(path, float_precision=4) if suffix == "csv" else frame.write_parquet(path)
    return path


def flat_file(folder, n):
    products = wide.flat(np.random.default_rng(0), n).products
    columns = {column.name: column.values for column in products.columns}
    path = Path(folder) / "flat.parquet"
    pl.DataFrame(columns | {"defect": products.quality.values}).write_parquet(path)
    return path


def upload(setup, path):
    with path.open("rb") as file:
        return accepted(setup.http.post("/v1/datasets", files={"file": file}, timeout=600))["id"]


def submit(setup, dataset_id, headers=None, **settings):
    body = {"dataset_id": dataset_id, "settings": settings}
    return accepted(setup.http.post("/v1/fits", json=body, headers=headers))


def finished(setup, fit):
    while fit["finished_at"] is None:
        fit = accepted(setup.http.get(f"/v1/fits/{fit['id']}", headers=WAIT))
    if fit["status"] != "succeeded":
        raise SystemExit(f"A fit {fit['status']}: {fit['error']}")
    return fit


def progress_of(setup, fit):
    return accepted(setup.http.get(f"/v1/fits/{fit['id']}"))["progress"]


def between(fit, first, last):
    moments = [datetime.fromisoformat(fit[f"{name}_at"]) for name in (first, last)]
    return (moments[1] - moments[0]).total_seconds()


def peak_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def overhead(options, folder):
    """Upload to result for the reference job, against the engine alone, turn and turn about."""
    path = line_file(folder, 490, (9, 7), suffix="csv")
    products = tables.read_file(path).products
    alone, served = [], []
    with start(options, workers=1) as setup:
        for _ in range(options.repeats + 1):
            alone.append(timed(engine.diagnose, products, engine.Settings())[0])
            served.append(
                timed(lambda: finished(setup, submit(setup, upload(setup, path), WAIT)))[0]
            )
    print(f"engine alone: {spread(alone[1:])} s")
    print(f"upload to result, one worker: {spread(served[1:])} s")
    print(f"difference: {spread(np.subtract(served, alone)[1:])} s")


def reading(options, folder):
    """GET a fit with its result 100 times a second, while two workers fit."""
    with start(options, workers=2) as setup:
        dataset_id = upload(setup, line_file(folder, 490, (9, 7)))
        path = f"/v1/fits/{finished(setup, submit(setup, dataset_id))['id']}"
        load = [submit(setup, dataset_id, resamples=10_000, seed=seed) for seed in range(8)]
        connections = SimpleQueue()
        for _ in range(16):
            connections.put(http.client.HTTPConnection("127.0.0.1", setup.api.config["port"]))

        def read(due):
            connection = connections.get()
            connection.request("GET", path)
            reply = connection.getresponse()
            reply.read()
            connections.put(connection)
            if reply.status != 200:
                raise SystemExit(f"A read gave {reply.status}.")
            # From when it was due, so that a stall counts against every request that it delays.
            return 1000 * (time.perf_counter() - due)

        gc.freeze()  # A full collection in this client takes 0.1 s, and is no delay of the service.
        first, reads = time.perf_counter() + 1, []
        with ThreadPoolExecutor(16) as pool:
            for due in first + np.arange(100 * options.seconds) / 100:
                time.sleep(max(0, due - time.perf_counter()))
                reads.append(pool.submit(read, due))
        if progress_of(setup, load[-1]) == 1:
            raise SystemExit("The workers ran out of work; the figure would flatter.")
    median, p99, worst = np.percentile([read.result() for read in reads], [50, 99, 100])
    print(f"{len(reads)} reads: median {median:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms")


def sharing(options, folder):
    """One large fit on one Celery worker and on two, turn and turn about."""
    with setups.deployed(1, durable=True) as setup:
        n = options.products or 30_000
        large = upload(setup, flat_file(folder, n) if options.flat else line_file(folder, n, LARGE))
        fits = []
        for _ in range(3):
            fits.append(finished(setup, submit(setup, large, resamples=options.resamples)))
            with Worker(**setup.workers[0].config):
                setup.wait_until_ready(workers=2)
                fits.append(finished(setup, submit(setup, large, resamples=options.resamples)))
    one, two = np.reshape([between(fit, "created", "finished") for fit in fits], (-1, 2)).T
    print(f"one worker {spread(one)} s, two {spread(two)} s: {spread(one / two)} times as fast")
    print(f"identical results: {all(fit['result'] == fits[0]['result'] for fit in fits)}")


def queueing(options, folder):
    """The reference job, sent while two workers are busy with 10,000 resamples of a large line."""
    with start(options, workers=2) as setup:
        large = upload(setup, line_file(folder, options.products or 10_000, LARGE))
        small = upload(setup, line_file(folder, 490, (9, 7)))
        huge = submit(setup, large, resamples=10_000)
        while progress_of(setup, huge) <= 0.2:
            time.sleep(0.1)
        behind = []
        for _ in range(options.repeats):
            time.sleep(2)
            behind.append(finished(setup, submit(setup, small, WAIT)))
        for moment in ("started", "finished"):
            print(f"{moment} after {spread([between(fit, 'created', moment) for fit in behind])} s")
        print(f"the large fit is at {progress_of(setup, huge):.0%}")


def large(options, folder):
    """100,000 × 30 × 20 from a file to a result, with each process's peak resident memory."""
    n = options.products or 100_000
    array = n * LARGE[0] * LARGE[1] * 8 / 1e6
    print(f"the float64 array is {array:.0f} MB; a worker may use {3 * array + 500:.0f} MB")
    for kind in options.kinds:
        path = line_file(folder, n, LARGE, kind, options.format)
        with start(options, workers=2) as setup, ThreadPoolExecutor(1) as pool:
            uploading, stalls = pool.submit(timed, upload, setup, path), []
            while not uploading.done():
                stalls.append(timed(setup.http.get, "/healthz")[0])
                time.sleep(0.05)
            seconds, dataset_id = uploading.result()
            print(
                f"{kind}: {path.stat().st_size / 1e6:.0f} MB of {options.format} stored in "
                f"{seconds:.1f} s; API peak {peak_megabytes(setup.api.process.pid):.0f} MB; "
                f"slowest health check meanwhile {max(stalls):.2f} s",
                flush=True,
            )
            fit = finished(setup, submit(setup, dataset_id, resamples=options.resamples))
            workers = [child for s in setup.workers or [setup.api] for child in s.children()]
            peak = max(peak_megabytes(worker.pid) for worker in workers)
            print(
                f"{kind}: fitted by two workers in {between(fit, 'created', 'finished'):.1f} s, "
                f"{fit['verdict']}; worker peak {peak:.0f} MB",
                flush=True,
            )


def growth(options, folder):
    """Appending one product to a small dataset and to one a hundred times its size."""
    sizes = (1_000, options.products or 100_000)
    with start(options, workers=1) as setup:
        datasets = [upload(setup, line_file(folder, n, (9, 7))) for n in sizes]
        row = pl.read_parquet(Path(folder) / "line.parquet").row(0, named=True)
        times = [[], []]
        for number in range(100):
            for dataset_id, seen in zip(datasets, times, strict=True):
                path, body = f"/v1/datasets/{dataset_id}/products", row | {"product": f"N{number}"}
                seconds, reply = timed(setup.http.post, path, json=body)
                seen.append(1000 * seconds / accepted(reply)["products_added"])
    for n, seen in zip(sizes, times, strict=True):
        print(f"one product appended to {n:,}: median {statistics.median(seen):.1f} ms")


def uploading(options, folder):
    """Reads with a key, and /readyz, while a long and narrow file is stored."""
    n = options.products or 1_000_000
    path = line_file(folder, n, (3, 3), "normal", options.format)
    with start(options, workers=1) as setup, ThreadPoolExecutor(1) as pool:
        key = linecause("keys", "create", "benchmark", **setup.api.config).stdout.strip()
        setup.http.headers["Authorization"] = f"Bearer {key}"
        storing = pool.submit(timed, upload, setup, path)
        times = {"/v1/datasets": [], "/readyz": []}
        while not storing.done():
            for address, seen in times.items():
                seconds, reply = timed(setup.http.get, address)
                accepted(reply)
                seen.append(seconds)
            time.sleep(0.02)
        print(f"{n:,} products stored in {storing.result()[0]:.1f} s")
    for address, seen in times.items():
        median, worst = statistics.median(seen), max(seen)
        print(f"{len(seen)} of {address}: median {median:.3f} s, worst {worst:.3f} s")


def main():
    measures = {
        measure.__name__: measure
        for measure in (overhead, reading, sharing, queueing, large, growth, uploading)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--setup", choices=("deployed", "embedded"), default="deployed")
    parser.add_argument("--products", type=int, help="of the large line")
    parser.add_argument("--resamples", type=int, default=100, help="for sharing and large")
    parser.add_argument("--flat", action="store_true", help="for sharing: 1,500 columns, no grid")
    parser.add_argument("--kinds", nargs="+", default=["normal", "pass/fail"], help="for large")
    parser.add_argument(
        "--format", choices=("parquet", "csv"), default="parquet", help="of the large line"
    )
    parser.add_argument("--repeats", type=int, default=7, help="for overhead and queueing")
    parser.add_argument("--seconds", type=int, default=10, help="for reading")
    options = parser.parse_args()
    print(f"{options.measure}, {options.setup}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        measures[options.measure](options, folder)


if __name__ == "__main__":
    main()
