"""Records what this release promises, and writes its stores, for later releases to be held to.

Run `make release-fixtures` once for each release, and never again for one that is out.
"""

import json
import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from fastapi.testclient import TestClient

import linecause
from linecause._version import __version__
from linecause.api.factory import create_app
from linecause.cli.main import app as command_line
from linecause.service.basis.config import Config
from linecause.service.wiring import open_context
from linecause_migrations import migrate
from tests.promises import surface
from tests.stores import contents, files
from tests.system.servers import Postgres


def record(postgres, promises, stores):
    """Fills two new folders."""
    described = {
        "commands": surface.commands(command_line),
        "variables": surface.variables(Config),
        "python": surface.python(linecause),
    }
    for kind in files.KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            url = postgres.new_database() if kind == "postgres" else None
            context = open_context(Config(data_dir=scratch, database_url=url, **contents.CONFIG))
            with closing(context.database):
                migrate(context.database)
                client = TestClient(create_app(context), base_url="http://localhost")
                files.save(context.config, postgres, contents.fill(client, context), stores)
                described["openapi"] = client.get("/openapi.json").json()
                with context.database.read() as session:
                    described[f"views.{kind}"] = surface.views(session.connection())
    promises.mkdir()
    for name, description in described.items():
        text = json.dumps(description, indent=1, sort_keys=True)
        (promises / f"{name}.json").write_text(text + "\n")


def main():
    folders = [Path(__file__).parents[1] / part / __version__ for part in ("promises", "stores")]
    names = " and ".join(os.path.relpath(folder) for folder in folders)
    if any(folder.exists() for folder in folders):
        sys.exit(
            f"{__version__} is recorded. Raise the version, or if it is not out, delete {names}."
        )
    for name in [name for name in os.environ if name.startswith("LINECAUSE_")]:
        del os.environ[name]
    with Postgres() as postgres:
        record(postgres, *folders)
    print(f"Wrote {names}")


if __name__ == "__main__":
    main()
