"""Fits and events under random faults, on private Postgres, Redis, API and Celery processes.

    python -m benchmarks.soak [--fits 200] [--events 2000] [--seed 0]

Exits 1 unless every accepted fit ended exactly once, with the result of an undisturbed run or
cancelled on request, and every event is stored, in one version of its own. It gives up after ten
minutes.
"""

import argparse
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks import events
from linecause import demo, engine, tables
from linecause.service.jobs.broker import QUEUE
from tests.small_line import accepted
from tests.system.setups import deployed

LEASE_SECONDS = 2
CLIENTS = 6
EVENT_CLIENTS = 4
SEEDS = 5
LONGEST_SECONDS = 600


def kill_a_pool_process(setup, dice):
    for child in dice.choice(setup.workers).children():
        child.kill()


def kill_a_worker(setup, dice):
    restart(dice.choice(setup.workers))


def pause_a_worker_past_its_lease(setup, dice):
    worker = dice.choice(setup.workers)
    worker.signal_all(signal.SIGSTOP)
    time.sleep(1.5 * LEASE_SECONDS)
    worker.signal_all(signal.SIGCONT)


def kill_the_api(setup, dice):
    restart(setup.api)


def restart_redis_empty(setup, dice):
    restart(setup.redis, after=dice.random())


def crash_postgres(setup, dice):
    setup.postgres.crash()
    restart(setup.postgres, after=dice.random())


def deliver_tasks_twice(setup, dice):
    with setup.redis.client() as redis:
        for message in redis.lrange(QUEUE, 0, 10):
            redis.lpush(QUEUE, message)


FAULTS = (
    kill_a_pool_process,
    kill_a_worker,
    pause_a_worker_past_its_lease,
    kill_the_api,
    restart_redis_empty,
    crash_postgres,
    deliver_tasks_twice,
)


def restart(server, after=0):
    server.kill()
    time.sleep(after)
    server.start()


class Client:
    """Behaves as an MES should: retries on 503 and on a lost connection, with the same key."""

    def __init__(self, setup, dataset_id):
        self._http = setup.http
        self._dataset_id = dataset_id
        self._deadline = time.monotonic() + LONGEST_SECONDS

    def fit(self, number, cancel_after):
        body = {"dataset_id": self._dataset_id, "settings": {"seed": number % SEEDS}}
        fit = self._send("POST", "/v1/fits", json=body, headers={"Idempotency-Key": str(number)})
        path = f"/v1/fits/{accepted(fit)['id']}"
        if cancel_after is not None:
            time.sleep(cancel_after)
            self._send("POST", f"{path}/cancel")
        while not accepted(fit)["finished_at"]:
            fit = self._send("GET", path, headers={"Prefer": "wait=10"})
        return fit.json()

    def report(self, event):
        """With no key: an event is safe to send again as it is."""
        path = f"/v1/datasets/{self._dataset_id}/products?on_conflict=merge"
        accepted(self._send("POST", path, json=event))

    def holds(self, number):
        """Whether the product is what its events make it."""
        sent = {}
        for station in range(events.STATIONS):
            sent |= events.event(number, station)
        path = f"/v1/datasets/{self._dataset_id}/products/{sent['unit']}"
        expected = {"id": sent.pop("unit"), "quality": sent.pop("gloss"), "readings": sent}
        return self._send("GET", path).json() == expected

    def version(self):
        return accepted(self._send("GET", f"/v1/datasets/{self._dataset_id}"))["version"]

    def _send(self, method, path, **options):
        while time.monotonic() < self._deadline:
            try:
                reply = self._http.request(method, path, **options)
                if reply.status_code != 503:
                    return reply
            except httpx.TransportError:
                pass
            time.sleep(0.2)
        raise TimeoutError(f"The soak did not end in {LONGEST_SECONDS} s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, default=200)
    parser.add_argument("--events", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dice = random.Random(options.seed)
    products = tables.read_file(demo.demo_csv()).products
    expected = [engine.diagnose(products, engine.Settings(seed=s)).to_dict() for s in range(SEEDS)]
    cancels = [2 * dice.random() if dice.random() < 0.1 else None for _ in range(options.fits)]

    numbers = range(events.FIRST, events.FIRST + options.events // events.STATIONS)
    # A product's events stay together, so that several clients report on it at the same moment.
    stations = range(events.STATIONS)
    feed = [events.event(n, k) for n in numbers for k in dice.sample(stations, len(stations))]

    struck = Counter()
    with deployed(2, durable=True, lease_seconds=LEASE_SECONDS) as setup:
        dataset = accepted(setup.http.post("/v1/datasets", files={"file": demo.demo_csv()}))
        client, started = Client(setup, dataset["id"]), time.monotonic()
        line = Client(setup, events.upload(setup.api, events.FIRST))
        with ThreadPoolExecutor(CLIENTS) as pool, ThreadPoolExecutor(EVENT_CLIENTS) as reporters:
            reports = [reporters.submit(line.report, event) for event in feed]
            runs = [pool.submit(client.fit, *run) for run in enumerate(cancels)]
            deck = []
            while not all(run.done() for run in (*runs, *reports)):
                time.sleep(2 * dice.random())
                deck = deck or dice.sample(FAULTS, len(FAULTS))
                fault = deck.pop()
                fault(setup, dice)
                struck[fault.__name__.replace("_", " ")] += 1
        seconds = time.monotonic() - started
        told = [run.result() for run in runs]
        stored = [setup.ended(fit["id"]) for fit in told]
        for report in reports:
            report.result()
        damaged, versions = [n for n in numbers if not line.holds(n)], line.version() - 1
        endings = setup.endings()
        logs = setup.logs()

    def is_right(number, fit):
        if fit["status"] == "cancelled":
            return cancels[number] is not None
        return fit["result"] == expected[number % SEEDS]

    wrong = [fit for n, fit in enumerate(stored) if not is_right(n, fit) or fit != told[n]]
    print(f"{len(stored)} fits in {seconds:.0f} s under {struck.total()} faults: {dict(struck)}")
    print(f"{logs.count('job taken back')} steps taken back from a worker")
    print(f"{dict(Counter(fit['status'] for fit in stored))}; {endings:.0f} endings")
    print(f"{len(wrong)} wrong", *(f"{fit['id']}: {fit['error']}" for fit in wrong), sep="\n")
    print(f"{len(feed)} events in {versions} versions; {len(damaged)} products wrong")
    raise SystemExit(bool(wrong or damaged) or endings != len(stored) or versions != len(feed))


if __name__ == "__main__":
    main()
