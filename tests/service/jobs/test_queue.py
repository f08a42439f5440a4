from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa

from linecause import engine
from linecause.engine.inference import cross_validation
from linecause.service.basis.database import now
from linecause.service.fits.models import Fit, Job
from linecause.service.fits.service import products_of
from linecause.service.jobs import queue
from linecause.service.jobs.queue import Outcome
from linecause.service.jobs.sweeper import retire, sweep
from tests.small_line import QUICK, accepted, queue_fit, upload

pytestmark = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


@pytest.fixture
def fit_id(client):
    return queue_fit(client, upload(client))


def plan(context, shards, seconds=0.1):
    assert queue.complete(context, queue.claim(context, "w"), Outcome(b"plan", shards), seconds)


def let_leases_run_out(context):
    with context.database.write() as session:
        session.execute(sa.update(Job).values(leased_until=now() - timedelta(seconds=1)))


def read(client, fit_id):
    return accepted(client.get(f"/v1/fits/{fit_id}"))


def test_racing_workers_do_each_shard_once_and_queue_one_finish(context, fit_id):
    plan(context, 24)

    def work(name):
        steps = []
        while (held := queue.claim(context, name)) is not None:
            steps.append((held.step, held.kind))
            if held.kind == "shard":
                assert queue.complete(context, held, Outcome(b"shard"), 0.1)
        return steps

    with ThreadPoolExecutor(6) as pool:
        done = sorted(step for steps in pool.map(work, "abcdef") for step in steps)
    assert done == [(step, "shard") for step in range(1, 25)] + [(25, "finish")]


@pytest.mark.parametrize("last", [0, -1])
def test_early_folds_start_beside_the_plan_and_the_finish_waits_for_all(
    context, client, monkeypatch, last
):
    monkeypatch.setattr(cross_validation, "_EARLY_FROM_VALUES", 1)
    queue_fit(client, upload(client))
    held = [queue.claim(context, name) for name in "abcdef"]
    assert [each.kind for each in held] == ["plan"] + ["fold"] * 5
    slow = held.pop(last)
    for each in held:
        queue.complete(context, each, Outcome(b""), 0.1)
    assert queue.claim(context, "g") is None
    queue.complete(context, slow, Outcome(b""), 0.1)
    assert queue.claim(context, "g").kind == "finish"


@pytest.mark.parametrize("grid", [True, False])
def test_early_folds_give_the_result_of_one_process(context, client, run_jobs, monkeypatch, grid):
    monkeypatch.setattr(cross_validation, "_EARLY_FROM_VALUES", 1)
    rows = np.random.default_rng(0).normal(size=(200, 4)) @ np.triu(np.ones((4, 4)))
    table = "\n".join(["heat,speed,load,quality", *(",".join(map(str, row)) for row in rows)])
    flat = accepted(client.post("/v1/datasets", files={"file": ("flat.csv", table)}))["id"]
    fit_id = queue_fit(client, upload(client) if grid else flat)
    run_jobs()
    with context.database.read() as session:
        products = products_of(session, session.get(Fit, fit_id))
    alone = engine.diagnose(products, engine.Settings.from_dict(QUICK)).validation
    assert read(client, fit_id)["result"]["validation"]["explained"] == alone.explained > 0.5


def test_a_step_done_twice_is_written_once(context, fit_id):
    plan(context, 2)
    slow = queue.claim(context, "slow")
    let_leases_run_out(context)
    sweep(context)
    quick = queue.claim(context, "quick")
    assert quick.step == slow.step
    assert queue.complete(context, quick, Outcome(b"first"), 0.1)
    assert not queue.complete(context, slow, Outcome(b"second"), 0.1)
    queue.fail(context, slow, "late", "Too late to matter.")
    with context.database.read() as session:
        assert session.get(Job, (fit_id, slow.step)).output == b"first"
        assert session.get(Fit, fit_id).status == "running"


def test_a_renewed_lease_is_left_alone(context, fit_id):
    held = queue.claim(context, "w")
    let_leases_run_out(context)
    with context.database.write() as session:
        queue.renew(context, session, held)
    sweep(context)
    assert queue.claim(context, "other") is None


def test_deaths_are_counted_and_orderly_stops_are_not(client, context, fit_id):
    for crashed in [False] * 10 + [True] * context.config.max_attempts:
        assert queue.claim(context, "w").fit_id == fit_id
        retire(context, "w", crashed=crashed)
    fit = read(client, fit_id)
    assert (fit["status"], fit["error"]["code"]) == ("failed", "worker_lost")


def test_a_small_fit_passes_a_huge_one_which_is_not_starved(client, context, fit_id):
    plan(context, 50, seconds=30)
    dataset_id = upload(client)
    small, later = queue_fit(client, dataset_id), queue_fit(client, dataset_id)
    plan(context, 2)
    assert [queue.claim(context, "w").fit_id for _ in range(2)] == [small, small]

    with context.database.write() as session:
        session.get(Fit, later).turn += timedelta(minutes=10)
    assert [queue.claim(context, "w").fit_id for _ in range(2)] == [fit_id, fit_id]


@pytest.mark.parametrize(
    ("error", "code", "told"),
    [
        (engine.InputError("no_variation", "Nothing varies."), "no_variation", "Nothing varies."),
        (MemoryError(), "out_of_memory", "memory"),
        (ZeroDivisionError(), "internal_error", "ZeroDivisionError"),
    ],
)
def test_a_step_that_raises_fails_its_fit_with_a_reason(
    client, run_jobs, fit_id, monkeypatch, error, code, told
):
    def broken(*_):
        raise error

    monkeypatch.setattr(engine.Analysis, "plan", broken)
    run_jobs()
    fit = read(client, fit_id)
    assert (fit["status"], fit["error"]["code"], fit["result"]) == ("failed", code, None)
    assert told in fit["error"]["message"]
    assert f'linecause_fit_failures_total{{code="{code}"}} 1.0' in client.get("/metrics").text
