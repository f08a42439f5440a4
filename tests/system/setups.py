"""The two ways of running linecause, as real processes."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from prometheus_client.parser import text_string_to_metric_families

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause_migrations import migrate
from tests.system.servers import Api, Postgres, Redis, Worker, wait_for


@dataclass
class Setup:
    api: Api
    workers: list[Worker] = field(default_factory=list)
    postgres: Postgres | None = None
    redis: Redis | None = None

    @property
    def http(self):
        return self.api.http

    def wait_until_ready(self, workers=1):
        def ready():
            reply = self.http.get("/readyz")
            return reply.is_success and reply.json()["workers"] >= workers

        wait_for(ready, "readiness", every=0.05)

    def ended(self, fit_id):
        """The fit, once it has ended."""
        reply = self.http.get(f"/v1/fits/{fit_id}", headers={"Prefer": "wait=60"})
        assert reply.is_success, reply.text
        assert reply.json()["finished_at"], self.logs()
        return reply.json()

    def logs(self):
        return "".join(server.log() for server in (self.api, *self.workers))

    def endings(self):
        """How often any fit has ended, counted in the transactions that ended them."""
        return self.metric("fits_ended")

    def metric(self, name):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        (found,) = (family for family in families if family.name == f"linecause_{name}")
        return sum(sample.value for sample in found.samples)


@contextmanager
def embedded(variables=None, **config):
    with Api(variables=variables, **config) as api:
        setup = Setup(api)
        setup.wait_until_ready(api.config["workers"])
        yield setup


@contextmanager
def deployed(celery_workers=1, variables=None, durable=False, **config):
    with Postgres(durable) as postgres, Redis() as redis:
        config |= {"database_url": postgres.new_database(), "broker_url": redis.url}
        with running(celery_workers, variables, **config) as setup:
            setup.postgres, setup.redis = postgres, redis
            yield setup


@contextmanager
def running(celery_workers=1, variables=None, **config):
    """The API and Celery workers, on the database and the broker that `config` names."""
    database = Database(Config(**config))
    migrate(database)
    database.close()
    with ExitStack() as stack:
        api = Api(variables=variables, **config)
        workers = [Worker(variables=variables, **config) for _ in range(celery_workers)]
        for server in (api, *workers):
            stack.callback(server.close)
            server.start(wait=False)
        for server in (api, *workers):
            server.wait_until_ready()
        setup = Setup(api, workers)
        setup.wait_until_ready(celery_workers)
        yield setup
