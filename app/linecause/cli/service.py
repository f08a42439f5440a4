"""The commands that run and look after the service.

They import the service only when called, so that `analyze` and `--help` start quickly.
"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(help="Where SQLite keeps the data.", show_default="./linecause-data"),
]


def serve(
    host: Annotated[
        str | None,
        typer.Option(help="Any but loopback needs a key.", show_default="127.0.0.1"),
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, show_default="8000")] = None,
    data_dir: DataDir = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Load a simulated hot strip mill and fit it.")
    ] = False,
) -> None:
    """Run the API and the dashboard.

    It uses Postgres and Celery if LINECAUSE_DATABASE_URL and LINECAUSE_BROKER_URL are set.
    """
    from linecause.cli.serving import start
    from linecause.cli.startup import load_config

    start(load_config(host=host, port=port, data_dir=data_dir), demo=demo)


def worker() -> None:
    """Run a Celery worker. Needs LINECAUSE_DATABASE_URL and LINECAUSE_BROKER_URL."""
    from linecause.cli.startup import load_config, open_database, refuse

    config = load_config()
    if config.broker_url is None:
        refuse(
            "A worker needs LINECAUSE_DATABASE_URL and LINECAUSE_BROKER_URL. Without them, "
            "`linecause serve` runs workers of its own."
        )
    open_database(config).close()
    # -P keeps the current folder, which may hold another `app` or `worker`, off the path.
    os.execv(sys.executable, [sys.executable, "-P", "-m", "linecause_worker"])


def migrate(data_dir: DataDir = None) -> None:
    """Create the database's tables, or bring them up to this release."""
    from linecause.cli.startup import load_config, open_database

    database = open_database(load_config(data_dir=data_dir), upgrade=True)
    database.close()
    typer.echo(f"The database is up to date: {database.name}")


def backup(
    file: Annotated[Path, typer.Argument(help="The copy to write; it must not exist yet.")],
    data_dir: DataDir = None,
) -> None:
    """Copy the SQLite database to one file; safe while the service runs."""
    import sqlite3

    from linecause.cli.startup import load_config, refuse
    from linecause.service.basis.database import database_url
    from linecause.service.operations.backup import copy_sqlite

    url = database_url(load_config(data_dir=data_dir))
    if url.get_backend_name() != "sqlite":
        refuse("This command is for SQLite. Back Postgres up with pg_dump.")
    source = Path(url.database or "")
    if not source.is_file():
        refuse(f"There is no database at {source}. Name its folder with --data-dir.")
    if file.exists():
        refuse(f"{file} already exists.")
    try:
        copy_sqlite(source, file)
    except (OSError, sqlite3.Error) as error:
        refuse(f"{file} could not be written: {error}", 1)
    typer.echo(f"Wrote {file} ({file.stat().st_size:,} bytes).")
