"""What the commands that use the database do first, and how they refuse."""

import os
import time
from difflib import get_close_matches
from typing import Any, NoReturn

import typer
from pydantic import ValidationError
from sqlalchemy.exc import DatabaseError

from linecause.service.basis.config import Config, is_service_link
from linecause.service.basis.database import Database, is_outage
from linecause.service.basis.outages import reason_of
from linecause.service.keys.secrets import redact
from linecause_migrations import SchemaError, check_schema, encoding_advice, migrate

_DATABASE_PATIENCE_SECONDS = 10


def refuse(message: str, status: int = 2) -> NoReturn:
    """Exit 2 for what the user gave, and 1 for what the command met."""
    typer.echo(f"Error: {redact(message)}", err=True)
    raise typer.Exit(status)


def load_config(**flags: Any) -> Config:
    """The environment's configuration, overridden by those flags that were given."""
    names = [f"LINECAUSE_{name.upper()}" for name in Config.model_fields]
    for name, value in os.environ.items():
        if name not in names and name.startswith("LINECAUSE_") and not is_service_link(value):
            for near in get_close_matches(name, names, n=1, cutoff=0.9):
                typer.echo(f"Warning: {name} means nothing. Did you mean {near}?", err=True)
    try:
        return Config(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        subject = f"LINECAUSE_{str(first['loc'][0]).upper()}: " if first["loc"] else ""
        refuse(subject + first["msg"].removeprefix("Value error, "))


def open_database(config: Config, *, upgrade: bool = False) -> Database:
    """Wait briefly for the database, and see that its schema is this release's.

    SQLite is upgraded as a matter of course. Postgres is shared with other processes, so it is
    upgraded only on request.
    """
    database = Database(config)
    deadline = time.monotonic() + _DATABASE_PATIENCE_SECONDS
    while True:
        try:
            (migrate if upgrade or database.is_sqlite else check_schema)(database)
            if advice := encoding_advice(database):
                typer.echo(f"Warning: {advice}", err=True)
            return database
        except SchemaError as error:
            refuse(str(error), 1)
        except OSError as error:
            refuse(f"The data folder {error.filename} cannot be used: {error.strerror}.", 1)
        except DatabaseError as error:
            if database.is_sqlite or not is_outage(error) or time.monotonic() > deadline:
                refuse(f"The database {database.name} cannot be used: {reason_of(error)}", 1)
        time.sleep(0.5)
