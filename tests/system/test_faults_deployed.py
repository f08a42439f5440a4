"""Nothing is lost on Postgres, Redis and Celery. The tests share servers, and mend them."""

import signal
import time

import psycopg
import pytest

from linecause.service.jobs.broker import QUEUE
from tests.small_line import refused
from tests.system.faults import QUICK_RECOVERY, Trial, injecting
from tests.system.servers import wait_for
from tests.system.setups import deployed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def setup(folder):
    with deployed(2, injecting(folder), **QUICK_RECOVERY) as setup:
        yield setup


@pytest.fixture
def trial(setup, folder):
    return Trial(setup, folder)


def worker_with(setup, pid):
    return next(w for w in setup.workers if pid in [child.pid for child in w.children()])


def logged(event, trial):
    return any(event in line and trial.fit_id in line for line in trial.setup.logs().splitlines())


def test_a_worker_is_killed_in_mid_shard(setup, trial):
    victim = worker_with(setup, trial.submit_and_hold())
    victim.kill()
    trial.release()
    trial.assert_ends_once("succeeded")
    victim.start()


def test_a_worker_is_paused_past_its_lease_and_resumed(setup, trial):
    paused = worker_with(setup, trial.submit_and_hold())
    paused.signal_all(signal.SIGSTOP)
    trial.release()
    first = trial.assert_ends_once("succeeded")
    paused.signal_all(signal.SIGCONT)
    wait_for(lambda: logged("step discarded", trial), "the late shard to be discarded")
    assert trial.assert_ends_once("succeeded") == first


def test_a_shard_that_outlasts_its_lease_stays_with_its_worker(setup, trial):
    trial.submit_and_hold()
    with psycopg.connect(setup.api.config["database_url"], autocommit=True) as database:
        query = "SELECT attempts, leased_until FROM jobs WHERE step = 1"
        _, until = database.execute(query).fetchone()
        long_past = "SELECT now() > %s + interval '0.5 s'"
        wait_for(lambda: database.execute(long_past, [until]).fetchone()[0], "the first lease")
        attempts, renewed = database.execute(query).fetchone()
    trial.release()
    assert attempts == 1 and renewed > until
    trial.assert_ends_once("succeeded")


def test_work_is_counted_as_it_is_done_and_once(setup, trial):
    before, began = setup.metric("work_seconds"), time.monotonic()
    trial.submit_and_hold()
    at_hold = setup.metric("work_seconds")
    wait_for(lambda: setup.metric("work_seconds") > at_hold + 1, "the count to rise", every=0.1)
    during = setup.metric("work_seconds")
    assert setup.http.post(f"/v1/fits/{trial.fit_id}/cancel").is_success
    trial.release()
    assert during <= setup.metric("work_seconds") <= before + 2 * (time.monotonic() - began)


def test_a_stopping_worker_finishes_its_shard(setup, trial):
    leaving = worker_with(setup, trial.submit_and_hold())
    leaving.process.terminate()
    wait_for(lambda: "worker stopping" in leaving.log(), "the worker to notice")
    trial.release()
    assert leaving.process.wait(30) == 0
    trial.assert_ends_once("succeeded")
    assert not logged("job taken back", trial)
    leaving.start()


def test_the_api_is_killed_just_after_its_202(setup, trial):
    # With Redis away the wake-up is sure to die with the API, and the workers must do without.
    setup.redis.kill()
    trial.submit()
    setup.api.kill()
    setup.redis.start()
    with psycopg.connect(setup.api.config["database_url"], autocommit=True) as database:
        query = "SELECT finished_at FROM fits WHERE id = %s"
        wait_for(lambda: database.execute(query, [trial.fit_id]).fetchone()[0], "the fit to end")
    setup.api.start()
    trial.assert_ends_once("succeeded")


def test_redis_is_down_at_submission(setup, trial):
    setup.redis.kill()
    trial.submit()
    readiness = setup.http.get("/readyz")
    assert (readiness.status_code, readiness.json()["broker"]) == (503, "down")
    setup.redis.start()
    trial.assert_ends_once("succeeded")


def test_redis_restarts_empty_with_wake_ups_in_it(setup, trial):
    for worker in setup.workers:
        worker.signal_all(signal.SIGSTOP)
    trial.submit()
    with setup.redis.client() as redis:
        wait_for(lambda: redis.llen(QUEUE), "a wake-up")
    setup.redis.kill()
    setup.redis.start()
    for worker in setup.workers:
        worker.signal_all(signal.SIGCONT)
    trial.assert_ends_once("succeeded")


def test_acknowledging_a_task_needs_no_redis(setup, trial):
    with setup.redis.client() as redis:
        redis.config_resetstat()
        trial.submit()
        trial.assert_ends_once("succeeded")
        used = redis.info("commandstats").keys()
    assert "cmdstat_brpop" in used
    assert not used & {"cmdstat_zrem", "cmdstat_hdel"}


def test_a_task_is_delivered_twice(setup, trial):
    for worker in setup.workers:
        worker.signal_all(signal.SIGSTOP)
    trial.submit()
    with setup.redis.client() as redis:
        message = wait_for(lambda: redis.lindex(QUEUE, 0), "a wake-up")
        redis.rpush(QUEUE, message, message)
        for worker in setup.workers:
            worker.signal_all(signal.SIGCONT)
        first = trial.assert_ends_once("succeeded")
        redis.rpush(QUEUE, message)
        wait_for(lambda: not redis.llen(QUEUE), "every copy to be taken")
    assert trial.assert_ends_once("succeeded") == first


def test_postgres_restarts_in_mid_fit_and_meanwhile_the_api_says_503(setup, trial):
    trial.submit_and_hold()
    setup.postgres.crash()
    trial.release()
    for reply in (
        setup.http.get(f"/v1/fits/{trial.fit_id}"),
        setup.http.post("/v1/fits", json={"dataset_id": trial.dataset_id}),
    ):
        assert refused(reply) == (503, "database_unavailable")
        assert reply.headers["retry-after"]
    assert setup.http.get("/readyz").json()["database"] == "down"
    assert setup.http.get("/healthz").is_success
    assert setup.metric("database_up") == 0
    setup.postgres.start()
    trial.assert_ends_once("succeeded")


def test_a_fit_is_cancelled_in_mid_shard(setup, trial):
    trial.submit_and_hold()
    assert setup.http.post(f"/v1/fits/{trial.fit_id}/cancel").is_success
    trial.release()
    wait_for(lambda: logged("step discarded", trial), "the shard to be discarded")
    trial.assert_ends_once("cancelled")


@pytest.mark.parametrize("path", ["/v1/fits/{0.fit_id}", "/v1/datasets/{0.dataset_id}"])
def test_a_fit_or_its_dataset_is_deleted_in_mid_shard(setup, trial, path):
    endings = setup.endings()
    trial.submit_and_hold()
    assert setup.http.delete(path.format(trial)).status_code == 204
    trial.release()
    wait_for(lambda: logged("step discarded", trial), "the shard to be discarded")
    assert refused(setup.http.get(f"/v1/fits/{trial.fit_id}")) == (404, "fit_not_found")
    assert setup.endings() == endings + 1


def test_a_shard_that_always_kills_its_worker_fails_its_fit_and_no_other(setup, trial, folder):
    (folder / "die").touch()
    trial.submit()
    error = trial.assert_ends_once("failed")["error"]
    assert error["code"] == "worker_lost"
    assert "3 tries at shard" in error["message"]

    following = Trial(setup, folder)
    following.submit()
    following.assert_ends_once("succeeded")
