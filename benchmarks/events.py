"""Single events on a private, durable Postgres and the real server, with a simulated line.

    python -m benchmarks.events [--events 100000] [--seconds 8] [--direct]

It measures events a second from 8 clients over HTTP, in a small dataset and in the one built from
events, and how long that one takes to load for a fit against the same products uploaded at once.

The large dataset is built through the service's own function, one version an event, but without
HTTP or parsing, and with many events to a transaction. That takes some minutes. `--direct` is
quicker: it writes the chunk that each event would leave, and only compacts as the service does.
"""

import argparse
import http.client
import itertools
import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from linecause import tables
from linecause.service.basis.config import Config
from linecause.service.datasets import chunks, compaction, entries, service
from linecause.service.datasets.batches import key_of, prepare
from linecause.service.datasets.models import Chunk, CompactedChunk
from linecause.service.datasets.versions import load_products
from linecause.service.wiring import open_context
from linecause_migrations import migrate
from tests.small_line import accepted
from tests.system.servers import Api, Postgres
from tests.tables.exports import as_csv

CLIENTS = 8
STATIONS, SENSORS = 5, 6
FIRST = 100
"""Products in the upload that gives a dataset its columns."""
ON_THE_LINE = 200
"""Products between one station and the next."""
EVENTS_PER_TRANSACTION = 32
LOADS = 9


def readings(number):
    return np.random.default_rng(number).normal(100, 5, (SENSORS, STATIONS)).round(2)


def event(number, station):
    """The last station also reports quality."""
    values = readings(number)[:, station].tolist()
    row = {"unit": f"U{number}"} | {f"S{station + 1}.v{k}": v for k, v in enumerate(values)}
    return row | ({"gloss": float(readings(number)[0, 1])} if station == STATIONS - 1 else {})


def upload(api, n_products):
    rows = [
        {name: value for k in range(STATIONS) for name, value in event(number, k).items()}
        for number in range(n_products)
    ]
    layout = {"product": "unit", "quality": "gloss", "pattern": "{stage}.{variable}"}
    parts = {"files": {"file": as_csv(rows)}, "data": {"layout": json.dumps(layout)}}
    return accepted(api.http.post("/v1/datasets", **parts))["id"]


def arrivals(n_products):
    order = itertools.product(range(FIRST, n_products), range(STATIONS))
    return iter(sorted(order, key=lambda pair: pair[0] + ON_THE_LINE * pair[1]))


def build_directly(context, dataset_id, n_products):
    in_time = arrivals(n_products)
    while some := list(itertools.islice(in_time, compaction.RUNS[0])):
        with context.database.write() as session:
            dataset, rows, index = service.changeable(session, dataset_id), [], {}
            for number, station in some:
                x = readings(number)
                gloss = float(x[0, 1]) if station == STATIONS - 1 else None
                x[:, station + 1 :] = np.nan
                labels = {"quality": [gloss], "id": [f"U{number}"], "positions": [number]}
                labels |= {"trials": [None], "exposure": [None]}
                dataset.version += 1
                dataset.n_products += station == 0
                rows.append(
                    {"dataset_id": dataset_id, "version": dataset.version, "part": 0}
                    | {"labels": chunks.encode_labels(labels)}
                    | {"readings": chunks.encode_readings(x.reshape(1, -1))}
                )
                index[key_of(f"U{number}")] = entries.Entry(number, chunk=(dataset.version, 0))
            session.execute(sa.insert(Chunk), rows)
            entries.save(session, dataset, index)
        compaction.compact(context.database, dataset, compaction.runs_ending_at(dataset))


def build(context, dataset_id, n_products):
    with context.database.read() as session:
        known = service.get_dataset(session, dataset_id).known
    template = tables.read_more(json.dumps(event(0, 0)).encode(), known)
    in_time = arrivals(n_products)
    while some := list(itertools.islice(in_time, EVENTS_PER_TRANSACTION)):
        with context.database.write() as session:
            dataset = service.changeable(session, dataset_id)
            for number, station in some:
                whole, x = readings(number), np.full((1, SENSORS, STATIONS), np.nan)
                x[0, :, station] = whole[:, station]
                gloss = np.array([whole[0, 1] if station == STATIONS - 1 else np.nan])
                quality = replace(template.products.quality, values=gloss)
                ids = np.array([f"U{number}"])
                products = replace(template.products, x=x, ids=ids, quality=quality)
                batch = prepare(replace(template, products=products))
                service.append_to(context, session, dataset, batch, "merge")


def rate(api, dataset_id, first, seconds):
    """The clients share one feed, so that several report on one product at the same moment."""
    feed, path = itertools.count(), f"/v1/datasets/{dataset_id}/products?on_conflict=merge"

    def client(_):
        waits = []
        with closing(http.client.HTTPConnection("127.0.0.1", api.config["port"])) as connection:
            while (began := time.perf_counter()) < started + seconds:
                number, station = divmod(next(feed), STATIONS)
                body = json.dumps(event(first + number, station)).encode()
                connection.request("POST", path, body, {"Content-Type": "application/json"})
                reply = connection.getresponse()
                assert json.load(reply).get("unchanged") == 0, reply.status
                waits.append(time.perf_counter() - began)
        return waits

    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        waits = np.concatenate(list(pool.map(client, range(CLIENTS))))
    each_second = len(waits) / (time.perf_counter() - started)
    median, slow = 1000 * np.percentile(waits, [50, 99])
    return f"{each_second:.0f} events a second; median {median:.0f} ms, p99 {slow:.0f} ms"


def load(context, dataset_id):
    started = time.perf_counter()
    with context.database.read() as session:
        dataset = service.get_dataset(session, dataset_id)
        products = load_products(session, dataset, dataset.version)
    return time.perf_counter() - started, products


def megabytes(context, dataset_id):
    with context.database.read() as session:
        sizes = (
            sa.select(sa.func.sum(sa.func.length(column))).where(table.dataset_id == dataset_id)
            for table in (Chunk, CompactedChunk)
            for column in (table.labels, table.readings)
        )
        return sum(session.scalar(size) or 0 for size in sizes) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=8)
    parser.add_argument("--direct", action="store_true")
    options = parser.parse_args()
    n_products = FIRST + options.events // STATIONS
    with Postgres(durable=True) as postgres:
        url = postgres.new_database()
        context = open_context(Config(database_url=url, data_dir=postgres.folder))
        migrate(context.database)
        with Api(database_url=url) as api, closing(context.database):
            grown, whole = upload(api, FIRST), upload(api, n_products)
            rate(api, upload(api, FIRST), FIRST, 1)
            print(f"{FIRST} products:", rate(api, upload(api, FIRST), FIRST, options.seconds))

            started = time.perf_counter()
            (build_directly if options.direct else build)(context, grown, n_products)
            print(f"{options.events:,} events stored in {time.perf_counter() - started:.0f} s")
            times = {grown: [], whole: []}
            for _, dataset_id in itertools.product(range(LOADS), times):
                times[dataset_id].append(load(context, dataset_id)[0])
            ours, theirs = (load(context, dataset_id)[1] for dataset_id in times)
            np.testing.assert_array_equal(ours.x, theirs.x)
            np.testing.assert_equal(chunks.labels_of(ours), chunks.labels_of(theirs))
            slow, quick = (1000 * statistics.median(each) for each in times.values())
            print(f"Load: {slow:.1f} ms from events, {quick:.1f} ms at once: {slow / quick:.2f}×")
            print("Chunks: {:.1f} MB and {:.1f} MB".format(*(megabytes(context, d) for d in times)))
            print(f"{n_products:,} products:", rate(api, grown, n_products, options.seconds))


if __name__ == "__main__":
    main()
