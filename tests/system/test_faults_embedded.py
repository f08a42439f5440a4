"""Nothing is lost on SQLite and local processes. The tests share a server, and restart it."""

import json
import os
import signal
import socket

import psutil
import pytest

from tests.small_line import arrays
from tests.system.faults import QUICK_RECOVERY, Trial, injecting
from tests.system.servers import wait_for
from tests.system.setups import embedded


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def setup(folder):
    with embedded(injecting(folder), **QUICK_RECOVERY | {"max_attempts": 2}) as setup:
        yield setup


@pytest.fixture
def trial(setup, folder):
    return Trial(setup, folder)


def has_exited(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_is_killed_in_mid_shard(trial):
    os.kill(trial.submit_and_hold(), signal.SIGKILL)
    trial.release()
    trial.assert_ends_once("succeeded")


def test_the_server_stops_gracefully_in_mid_fit_and_starts_again(setup, trial):
    worker = trial.submit_and_hold()
    body = json.dumps(arrays()).encode()
    head = (
        "POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n"
    )
    with (
        socket.create_connection(("127.0.0.1", setup.api.config["port"]), 30) as uploading,
        setup.http.stream("GET", f"/v1/fits/{trial.fit_id}/events") as stream,
    ):
        uploading.sendall(head.encode())
        assert b"100 Continue" in uploading.recv(1000)
        setup.api.signal_all(signal.SIGINT)
        assert "event: end" not in stream.read().decode()
        uploading.sendall(body)
        assert b"201 Created" in uploading.recv(1000)
    assert setup.api.process.wait(15) == 0
    assert has_exited(worker)

    trial.release()
    setup.api.start()
    trial.assert_ends_once("succeeded")


def test_the_server_is_killed_just_after_its_202_and_leaves_no_orphan(setup, trial):
    children = setup.api.children()
    trial.submit()
    setup.api.process.kill()
    wait_for(lambda: all(has_exited(child.pid) for child in children), "the workers to follow")
    setup.api.process.wait()
    setup.api.start()
    trial.assert_ends_once("succeeded")


def test_every_process_is_killed_in_mid_shard(setup, trial):
    trial.submit_and_hold()
    setup.api.kill()
    trial.release()
    setup.api.start()
    trial.assert_ends_once("succeeded")


def test_a_shard_that_always_kills_its_worker_fails_its_fit(trial, folder):
    (folder / "die").touch()
    trial.submit()
    assert trial.assert_ends_once("failed")["error"]["code"] == "worker_lost"
