"""The `linecause` command and its subcommands."""

from typing import Annotated

import typer

from linecause._version import __version__
from linecause.cli import service
from linecause.cli.analyze import analyze, sample
from linecause.cli.keys import keys

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (analyze, sample, service.serve, service.worker, service.migrate, service.backup):
    app.command()(command)
app.add_typer(keys, name="keys")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"linecause {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Find the process variables and stages of a production line behind its quality defects."""


def main() -> None:
    app(prog_name="linecause")
