import gc
import json
import logging
import sys
from datetime import timedelta

import pytest
import sqlalchemy as sa
from polars.exceptions import PanicException
from prometheus_client.parser import text_string_to_metric_families

from linecause.service.basis.config import Config
from linecause.service.basis.database import now
from linecause.service.datasets import reading, service
from linecause.service.fits.models import Job
from linecause.service.jobs.models import Worker
from linecause.service.jobs.steps import Steps
from linecause.service.jobs.sweeper import sweep
from linecause.service.operations.logs import JsonFormatter, TextFormatter
from linecause.service.wiring import open_context
from tests.small_line import accepted, arrays, queue_fit, refused, upload
from tests.system.servers import free_port


def metrics(client):
    return {
        (sample.name.removeprefix("linecause_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_metrics_follow_the_queue_and_outlive_deleted_fits(client, context, run_jobs):
    dataset_id = upload(client)
    fits = [queue_fit(client, dataset_id, resamples=0) for _ in range(2)]
    with context.database.write() as session:
        session.execute(sa.update(Job).values(queued_at=now() - timedelta(hours=1)))
    waiting = metrics(client)
    assert (waiting[("queue_depth",)], waiting["fits", "queued"]) == (2, 2)
    assert waiting[("queue_age_seconds",)] >= 3600
    assert waiting["http_requests_total", "create_fit", "202"] == 2

    run_jobs()
    client.delete(f"/v1/fits/{fits[0]}")
    done = metrics(client)
    assert (done[("queue_depth",)], done[("queue_age_seconds",)]) == (0, 0)
    assert done["fits_ended_total", "succeeded"] == done["fit_seconds_bucket", "+Inf"] == 2
    assert done[("fit_seconds_sum",)] > 0


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_readiness_needs_a_live_worker(client, context):
    def worker_alive_for(seconds):
        with context.database.write() as session:
            session.merge(Worker(id="w", alive_until=now() + timedelta(seconds=seconds)))

    worker_alive_for(-1)
    sweep(context)
    assert refused(client.get("/readyz")) == (503, "not_ready")
    assert accepted(client.get("/healthz")) == {"status": "ok"}
    worker_alive_for(60)
    assert accepted(client.get("/readyz"))["workers"] == 1


def test_a_fault_is_a_problem_document_that_leads_to_its_log_line(client, monkeypatch, caplog):
    monkeypatch.setattr(service, "list_datasets", lambda *_: {}["a private detail"])
    caplog.handler.setFormatter(JsonFormatter())
    reply = client.get("/v1/datasets", headers={"X-Request-Id": "mes-42"})
    assert refused(reply) == (500, "internal_error")
    assert reply.headers["x-request-id"] == "mes-42"
    assert "private" not in reply.text
    line = json.loads(caplog.text.splitlines()[0])
    assert (line["request_id"], line["level"]) == ("mes-42", "error")
    assert "a private detail" in line["exception"]


def panic(*_):
    raise PanicException("index out of bounds")


def test_a_native_panic_in_a_reader_is_a_problem_document(client, monkeypatch, caplog):
    assert not issubclass(PanicException, Exception)
    monkeypatch.setattr(reading, "read_new", panic)
    reply = client.post("/v1/datasets", json=arrays())
    assert refused(reply) == (500, "internal_error")
    assert reply.json()["request_id"] == reply.headers["x-request-id"]
    assert "index out of bounds" in caplog.text


def test_a_native_panic_in_a_step_fails_its_fit_and_spares_the_worker(
    client, monkeypatch, run_jobs
):
    fit_id = queue_fit(client, upload(client))
    monkeypatch.setattr(Steps, "run", panic)
    run_jobs()
    assert accepted(client.get(f"/v1/fits/{fit_id}"))["error"]["code"] == "internal_error"


def test_with_the_database_down_a_scrape_says_so_and_nothing_else(make_client):
    url = f"postgresql://nobody@127.0.0.1:{free_port()}/none"
    client = make_client(open_context(Config(database_url=url)))
    client.headers["Authorization"] = "Bearer unchecked"
    assert metrics(client) == {("database_up",): 0}
    assert refused(client.get("/v1/fits")) == (503, "database_unavailable")


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/v1/fits", "/v1/fits/absent", "/docs"])
def test_head_gives_the_headers_of_get(client, path):
    got, head = (client.request(m, path, headers={"X-Request-Id": "a"}) for m in ("GET", "HEAD"))
    assert (head.status_code, head.headers, head.content) == (got.status_code, got.headers, b"")


def test_allow_names_every_documented_method(client):
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        reply = client.options(path)
        wanted = {method.upper() for method in operations}
        wanted |= {"HEAD"} if "GET" in wanted else set()
        assert refused(reply) == (405, "method_not_allowed")
        allowed = set(reply.headers["allow"].split(", "))
        # This one is also the address of a dataset with the id "preview".
        assert allowed > wanted if path == "/v1/datasets/preview" else allowed == wanted


def test_an_unusable_request_id_is_replaced(client):
    given = client.get("/healthz", headers={"X-Request-Id": 'a "b"'}).headers["x-request-id"]
    assert given.isalnum()


@pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()])
def test_a_log_line_holds_no_secret_and_no_control_character(formatter):
    key = "lck_" + "7" * 48
    try:
        raise ConnectionError("redis://:" + "hunter" * 2 + "@broker")
    except ConnectionError:
        fields = {"msg": f"sent {key}", "path": f"/\x1b[2J{key}", "exc_info": sys.exc_info()}
    line = formatter.format(logging.makeLogRecord(fields | {"levelname": "INFO"}))
    assert "ConnectionError" in line
    assert not any(text in line for text in (key, "hunterhunter", "\x1b"))


def test_full_collections_are_put_off_only_while_a_large_body_is_handled(client, monkeypatch):
    usual, seen, read_new = gc.get_threshold(), [], reading.read_new
    monkeypatch.setattr(
        reading, "read_new", lambda *given: seen.append(gc.get_threshold()) or read_new(*given)
    )
    for padding in (0, 2**20):
        body = json.dumps(arrays()) + " " * padding
        accepted(
            client.post("/v1/datasets", content=body, headers={"Content-Type": "application/json"})
        )
    assert seen[0] == usual == gc.get_threshold() and seen[1][2] > 10**6
