"""The commands and variables of the Dockerfile and docker-compose.yml, run as plain processes.

No image is built. Containers' host names, ports and the data folder are swapped for private ones.
"""

import json
import re
import secrets
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psycopg
import yaml

from tests.small_line import queue_fit, refused, upload
from tests.system.servers import Api, Redis, Worker, environment, free_port, linecause, wait_for
from tests.system.setups import Setup

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "docker-compose.yml").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
SECRETS = {name: secrets.token_hex(16) for name in ("POSTGRES_PASSWORD", "REDIS_PASSWORD")}
SERVICES = yaml.safe_load(re.sub(r"\$\{(\w+):\?.*?}", lambda m: SECRETS[m[1]], COMPOSE))["services"]


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def test_no_secret_has_a_default_and_the_image_does_not_run_as_root():
    assert set(re.findall(r"\$\{\w*PASSWORD(..)", COMPOSE)) == {":?"}
    assert instruction("USER") == ["linecause"]
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]


def test_the_stack_comes_up_with_a_first_key(postgres, tmp_path):
    assert json.loads(instruction("ENTRYPOINT")[0]) == ["linecause"]
    account = SERVICES["postgres"]["environment"]
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as connection:
        connection.execute(f"CREATE USER {account['POSTGRES_USER']}")
        connection.execute(
            f"CREATE DATABASE {account['POSTGRES_DB']} OWNER {account['POSTGRES_USER']}"
        )
    redis = Redis(*SERVICES["redis"]["command"][1:])
    private = {"host": "127.0.0.1", "port": free_port(), "data_dir": tmp_path, "workers": 1}

    def config(service):
        variables = dict(line.split("=") for line in instruction("ENV"))
        variables |= SERVICES[service]["environment"]
        return {
            name.removeprefix("LINECAUSE_").lower(): value.replace(
                "@postgres:5432", f"@127.0.0.1:{postgres.port}"
            ).replace("@redis:6379", f"@127.0.0.1:{redis.port}")
            for name, value in variables.items()
            if name.startswith("LINECAUSE_")
        } | private

    def is_healthy():
        _, *check = json.loads(instruction("HEALTHCHECK")[0].partition(" CMD ")[2])
        variables = environment(config("api"))
        run = subprocess.run([sys.executable, *check], env=variables, capture_output=True)
        return run.returncode == 0

    with ExitStack() as stack:
        stack.enter_context(redis)
        assert linecause(*SERVICES["migrate"]["command"], **config("migrate")).returncode == 0
        manual = (ROOT / "docs" / "deploy.md").read_text()
        first_key = re.search(r"docker compose run --rm api (keys .*)", manual)[1].split()
        key = linecause(*first_key, **config("api")).stdout.strip()
        assert not is_healthy()

        api, worker = Api(**config("api")), Worker(**config("worker"))
        for name, server in {"api": api, "worker": worker}.items():
            assert server.command()[1:] == SERVICES[name]["command"]
            stack.enter_context(server)
        assert is_healthy()
        assert refused(api.http.get("/v1/datasets")) == (401, "key_required")
        api.http.headers["Authorization"] = f"Bearer {key}"
        fit_id = queue_fit(api.http, upload(api.http))
        assert Setup(api, [worker]).ended(fit_id)["status"] == "succeeded"

        redis.kill()
        wait_for(lambda: "broker" in worker.log(), "the worker to miss the broker")
        assert api.stop() == 0
        logs = api.log() + worker.log()
    assert not any(secret in logs for secret in (key, *SECRETS.values()))
    lines = [json.loads(line) for line in logs.splitlines()]
    assert any(line.get("fit_id") == fit_id and "request_id" in line for line in lines)
