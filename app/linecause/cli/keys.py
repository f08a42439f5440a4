"""`linecause keys`. Like the other service commands, it imports the service only when called."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from linecause.cli.service import DataDir

if TYPE_CHECKING:
    from linecause.service.basis.database import Database

keys = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)
_MAX_NAME = 100


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use it, such as mes-line-2.")],
    scope: Annotated[
        Literal["read", "write", "admin"],
        typer.Option(help="read looks and scores; write also changes data; admin also webhooks."),
    ] = "write",
    data_dir: DataDir = None,
) -> None:
    """Make a key. Only the key goes to standard output, and it cannot be shown again."""
    from linecause.cli.startup import refuse
    from linecause.service.keys.service import create_key, keys_exist

    if not (name.strip() and name.isprintable() and len(name) <= _MAX_NAME):
        refuse(f"A key's name must be 1 to {_MAX_NAME} printable characters.")
    with _database(data_dir, may_create=True) as database, database.write() as session:
        first = not keys_exist(session)
        key, secret = create_key(session, name.strip(), scope)
    typer.echo(f"Made {key.id}, scope {scope}, in {database.name}.", err=True)
    if first:
        typer.echo("From now on every request but the health checks needs a key.", err=True)
    typer.echo("Keep this key now: only its hash is stored.", err=True)
    typer.echo(secret)


@keys.command("list")
def list_(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Show the keys, without their secrets. Times are UTC; last use is right to a minute."""
    from linecause.service.keys.service import list_keys

    with _database(data_dir) as database, database.read() as session:
        stored = list_keys(session)
    if as_json:
        shown = ("id", "name", "scope", "created_at", "last_used_at", "revoked_at")
        rows = [{field: getattr(key, field) for field in shown} for key in stored]
        typer.echo(json.dumps(rows, indent=2, default=datetime.isoformat))
    elif not stored:
        typer.echo("No keys: the service answers on localhost only, and asks for none.")
    else:
        line = "{:<28}  {:<7}  {:<10}  {:<16}  {}".format
        typer.echo(line("ID", "SCOPE", "CREATED", "LAST USED", "NAME"))
        for key in stored:
            used = f"{key.last_used_at:%Y-%m-%d %H:%M}" if key.last_used_at else "never"
            scope = "revoked" if key.revoked_at else key.scope
            typer.echo(line(key.id, scope, f"{key.created_at:%Y-%m-%d}", used, key.name))


@keys.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id, or its name if no other has it.")],
    data_dir: DataDir = None,
) -> None:
    """Stop a key, and the dashboard sign-ins made with it, from the next request on."""
    from linecause.cli.startup import refuse
    from linecause.service.keys.service import list_keys, revoke_key

    with _database(data_dir) as database, database.write() as session:
        stored = list_keys(session)
        named = [each for each in stored if key in (each.id, each.name)]
        matches = [each for each in named if not each.revoked_at] or named[-1:]
        if not matches:
            refuse(f"No key has the id or name {key!r:.80}. See `linecause keys list`.")
        if len(matches) > 1:
            ids = ", ".join(each.id for each in matches)
            refuse(f"Several keys are named {key!r}. Give one of their ids: {ids}.")
        revoked = revoke_key(session, matches[0].id)
    typer.echo(f"Revoked {revoked.id} ({revoked.name}).")
    if all(each.revoked_at for each in stored):
        typer.echo("No key is left. The service stays closed until you create one.", err=True)


@contextmanager
def _database(data_dir: Path | None, *, may_create: bool = False) -> Iterator["Database"]:
    from linecause.cli.startup import load_config, open_database, refuse
    from linecause.service.basis.database import SQLITE_FILE

    config = load_config(data_dir=data_dir)
    # Run from the wrong folder, these commands would quietly act on a new, empty database.
    if config.database_url is None and not (config.data_dir / SQLITE_FILE).exists():
        absent = f"There is no database in {config.data_dir.resolve()}"
        if not may_create:
            refuse(f"{absent}. Name the service's folder with --data-dir.")
        typer.echo(f"{absent}, so one is made. Serve with the same --data-dir.", err=True)
    with closing(open_database(config)) as database:
        yield database
