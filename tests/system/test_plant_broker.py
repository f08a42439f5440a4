"""The broker as a plant has it: under its own authority, beside others, and not always well."""

import pytest
from pydantic import ValidationError

from linecause.service.basis.config import Config
from linecause.service.jobs.broker import broker_fault, celery_application
from tests.small_line import queue_fit, refused, upload
from tests.system.plant import PgBouncer, TlsRedis
from tests.system.servers import Redis, free_port, wait_for
from tests.system.setups import running


@pytest.fixture(scope="module")
def redis():
    with TlsRedis() as server:
        yield server


@pytest.fixture(scope="module")
def other_programs():
    with Redis() as server:
        yield server


@pytest.fixture(scope="module")
def setup(postgres, redis, other_programs):
    """Through PgBouncer and TLS, with the variables of another Celery program lying about."""
    strays = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
    variables = {f"CELERY_{name}": other_programs.url for name in strays}
    variables |= {"CELERY_CONFIG_MODULE": "absent", "DJANGO_SETTINGS_MODULE": "absent"}
    with (
        PgBouncer(postgres) as pooler,
        running(
            variables=variables,
            database_url=pooler.before(postgres.new_database()),
            broker_url=redis.url,
            broker_ca_file=redis.authority,
            tick_seconds=0.1,
        ) as setup,
    ):
        yield setup


def fault(url, **fields):
    return broker_fault(
        celery_application(Config(database_url="sqlite://", broker_url=url, **fields))
    )


def test_a_certificate_that_cannot_be_trusted_is_refused_with_the_remedy(redis):
    for told in (
        fault(redis.url),
        fault(redis.url, broker_ca_file=redis.stranger),
        fault(redis.url.replace("127.0.0.1", "localhost"), broker_ca_file=redis.authority),
        fault(f"{redis.url}?ssl_ca_certs={redis.stranger}"),
    ):
        assert "certificate verify failed" in told and "LINECAUSE_BROKER_CA_FILE" in told


def test_each_way_of_trusting_a_certificate(redis, monkeypatch):
    assert fault(redis.url, broker_ca_file=redis.authority) is None
    assert fault(f"{redis.url}?ssl_cert_reqs=required", broker_ca_file=redis.authority) is None
    assert fault(f"{redis.url}?ssl_ca_certs={redis.authority}") is None
    assert fault(f"{redis.url}?ssl_cert_reqs=none") is None
    monkeypatch.setenv("SSL_CERT_FILE", str(redis.authority))
    assert fault(redis.url) is None


def test_an_authority_is_refused_for_a_broker_without_tls(redis, other_programs):
    with pytest.raises(ValidationError, match="starts with rediss"):
        fault(other_programs.url, broker_ca_file=redis.authority)


def test_fits_run_and_another_programs_broker_is_left_alone(setup, other_programs):
    dataset_id = upload(setup.http)
    fits = [queue_fit(setup.http, dataset_id, resamples=60) for _ in range(2)]
    assert [setup.ended(fit_id)["status"] for fit_id in fits] == ["succeeded"] * 2
    with other_programs.client() as client:
        assert client.info()["total_commands_processed"] < 5 and not client.keys()
    assert '"error"' not in setup.logs()


@pytest.mark.parametrize(
    ("sicken", "mend", "told"),
    [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
        ("REPLICAOF 127.0.0.1 {port}", "REPLICAOF NO ONE", "read only replica"),
    ],
)
def test_a_broker_that_refuses_writes_is_not_ready(setup, redis, sicken, mend, told):
    with redis.client() as client:
        client.execute_command(*sicken.format(port=free_port()).split())
        try:
            fit_id = queue_fit(setup.http, upload(setup.http))
            readiness = setup.http.get("/readyz")
            assert refused(readiness) == (503, "not_ready")
            assert readiness.json()["broker"] == "down"
            wait_for(lambda: told in setup.api.log(), "the reason to be logged", 5)
            wait_for(lambda: told in setup.workers[0].log(), "the worker to meet it too", 15)
        finally:
            client.execute_command(*mend.split())
    assert setup.ended(fit_id)["status"] == "succeeded"
    setup.wait_until_ready()
