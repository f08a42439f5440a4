"""How the service's commands refuse."""

import re
import socket
from pathlib import Path

import pytest
from typer.testing import CliRunner

from linecause.cli.main import app
from linecause.service.basis.config import Config
from tests.system.servers import linecause


@pytest.mark.parametrize(
    ("arguments", "variables", "told"),
    [
        (["worker"], {}, "needs LINECAUSE_DATABASE_URL and LINECAUSE_BROKER_URL"),
        (["migrate"], {"BROKER_URL": "redis://127.0.0.1:1"}, "needs LINECAUSE_DATABASE_URL too"),
        (["migrate"], {"DATABASE_URL": "other://me:hunter2@/d"}, "LINECAUSE_DATABASE_URL: It"),
        (["migrate"], {"WORKERS": "0"}, "LINECAUSE_WORKERS: Input should be greater than 0"),
        (["migrate"], {"CORS_ORIGINS": "*"}, "'*' is not an origin"),
        (["migrate"], {"DATABASE_URL": "postgresql://me:x@hunter2@127.0.0.1:1/d"}, "as %40"),
        (["migrate"], {"BROKER_CA_FILE": "absent.pem"}, "LINECAUSE_BROKER_CA_FILE: Path"),
        (["backup", "copy.db"], {}, "There is no database"),
        (["backup", "copy.db"], {"DATADIR": "x"}, "Did you mean LINECAUSE_DATA_DIR?"),
    ],
)
def test_bad_configuration_exits_2_with_its_cause(
    tmp_path, monkeypatch, arguments, variables, told
):
    monkeypatch.chdir(tmp_path)
    variables = {f"LINECAUSE_{name}": value for name, value in variables.items()}
    run = CliRunner().invoke(app, arguments, env=variables)
    assert run.exit_code == 2
    assert told in run.stderr
    assert "hunter2" not in run.output
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("host", "status", "told"),
    [("0.0.0.0", 2, "linecause keys create"), ("127.0.0.1", 1, "Address already in use")],
)
def test_serve_refuses_a_public_address_without_keys_and_a_taken_port(tmp_path, host, status, told):
    # The port is taken in both cases, so nothing is exposed even if the first check were to fail.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = linecause("serve", "--host", host, port=taken.getsockname()[1], data_dir=tmp_path)
    assert run.returncode == status
    assert told in run.stderr


def test_the_variables_that_kubernetes_sets_for_a_service_of_our_name_are_ignored(
    tmp_path, monkeypatch
):
    for name in ("PORT", "PORT_8000_TCP", "WORKER_PORT", "BROKER_PORT", "DATABASE_PORT"):
        monkeypatch.setenv(f"LINECAUSE_{name}", "tcp://127.0.0.1:80")
    monkeypatch.setenv("LINECAUSE_SERVICE_PORT", "80")
    run = CliRunner().invoke(app, ["migrate", "--data-dir", str(tmp_path)])
    assert (run.exit_code, run.stderr) == (0, "")
    assert Config().port == 8000


def test_the_manual_lists_exactly_the_variables_that_exist():
    manual = (Path(__file__).parents[2] / "docs" / "deploy.md").read_text()
    listed = set(re.findall(r"^\| `LINECAUSE_(\w+)`", manual, re.MULTILINE))
    assert listed == {name.upper() for name in Config.model_fields}
