"""How `analyze` prints, and all that it says beside the answer: progress, notes and a preview."""

import io
import json
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table as Grid
from rich.text import Text

from linecause.engine.schema.errors import InputError
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import counted
from linecause.tables import Preview, Table, TableError, preview
from linecause.tables.basis.errors import listed, quoted
from linecause.tables.basis.outcome import JoinReport, Notice
from linecause.web import joins

MOST_ROWS = 12
_PIPED_WIDTH = 100
_MOST_TOPICS = 3
_DIRECTION_KEYS = ("good", "higher_is")
"""A wrong guess at one of these layout keys turns the answer round."""


def console_of(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="replace")
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def plain(text: str, style: str = "") -> Text:
    """Names come from a user's file, and must not be able to steer the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text), style)


def _labelled(console: Console, label: str, style: str, messages: Iterable[str]) -> None:
    for message in messages:
        if console.is_terminal:
            lines = Grid.grid(padding=(0, 1))
            lines.add_column(width=8)
            lines.add_column(overflow="fold")
            lines.add_row(Text(label, style), plain(message))
            console.print(lines)
        else:
            console.print(plain(f"{label} {message}"), soft_wrap=True)


def print_note(message: str) -> None:
    console_of(stderr=True).print(plain(message), soft_wrap=True)


def print_refusal(error: InputError) -> None:
    console = console_of(stderr=True)
    _labelled(console, "Error:", "bold red", [error.message])
    if isinstance(error, TableError) and error.layout:
        console.print(plain(f"For example: {_layout_flag(error.layout)}"), soft_wrap=True)


@contextmanager
def working(what: str) -> Iterator[None]:
    with console_of(stderr=True).status(what):
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    console = console_of(stderr=True)
    columns = ("Fitting", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda done: bar.update(task, completed=done)


def print_reading(table: Table, *, with_joins: bool) -> None:
    """Every note on how the file was read."""
    console = console_of(stderr=True)
    _labelled(console, "Read:", "bold", [_what_was_read(table)])
    if with_joins:
        said = [f"{quoted(each.join.table)}. {each.description}" for each in table.joins]
        if len(said) > MOST_ROWS:
            said[MOST_ROWS:] = [f"and {len(said) - MOST_ROWS:,} more; --preview lists them all"]
        _labelled(console, "Table:", "bold", said)
    _labelled(console, "Assumed:", "cyan", (note.message for note in table.assumptions))
    print_warnings(table.warnings)


def print_warnings(warnings: Sequence[Notice | Caution]) -> None:
    console = console_of(stderr=True)
    for note in sorted(warnings, key=lambda note: note.serious):
        _labelled(console, "Warning:", "bold red" if note.serious else "yellow", [note.message])


def print_notes_briefly(table: Table, cautions: Sequence[Caution]) -> None:
    """Only what changes the meaning of the answer is given in full. `cautions` are the fit's."""
    console = console_of(stderr=True)
    turning = [note for note in table.assumptions if note.key in _DIRECTION_KEYS]
    grave: list[Notice | Caution] = [
        *(note for note in table.warnings if note.serious or note.key in _DIRECTION_KEYS),
        *(caution for caution in cautions if caution.serious),
    ]
    warnings: list[Notice | Caution] = [*table.warnings, *cautions]
    others = [note for note in warnings if note not in grave]
    topics = [*dict.fromkeys(note.code.replace("_", " ") for note in others)]
    about = ", ".join(topics[:_MOST_TOPICS]) + ", …" * (len(topics) > _MOST_TOPICS)
    counts = (
        (len(table.joins), "table", ""),
        (len(table.assumptions) - len(turning), "assumption", ""),
        (len(others), "warning", f" ({about})"),
    )
    left = ", ".join(counted(count, noun) + detail for count, noun, detail in counts if count)
    console.print()
    _labelled(console, "Read:", "bold", [_what_was_read(table)])
    if left:
        _labelled(console, "Notes:", "bold", [f"{left}; --verbose shows them."])
    _labelled(console, "Assumed:", "cyan", map(_with_way_round, turning))
    print_warnings(grave)


def _with_way_round(note: Notice) -> str:
    return f"{note.message} Otherwise: {_layout_flag(note.layout)}" if note.layout else note.message


def _layout_flag(layout: dict[str, Any]) -> str:
    return f"--layout {shlex.quote(json.dumps(layout, ensure_ascii=False))}"


def _what_was_read(table: Table) -> str:
    return f"{preview(table).describe()}; quality is {listed([table.products.quality.name])}."


def print_table(
    console: Console, title: str, headings: list[str], rows: list[list[Text]], most: int
) -> None:
    """A heading that starts with > is that of a column of numbers."""
    table = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
    for heading in headings:
        numeric = heading.startswith(">")
        table.add_column(
            plain(heading.removeprefix(">")),
            justify="right" if numeric else "left",
            overflow="fold",
        )
    for row in rows[:most]:
        table.add_row(*row)
    console.print()
    console.print(Text(title, "bold"))
    console.print(table)
    if len(rows) > most:
        console.print(f"and {len(rows) - most:,} more; --json lists them all", style="dim")


def print_preview(shown: Preview) -> None:
    console = console_of()
    if shown.joins:
        _print_joins(console, shown.joins)
    others = [column for column in shown.columns if column.role != "cell" or not shown.is_grid]
    others += [
        c for c in shown.columns if shown.is_grid and (c.role, c.kind) == ("cell", "category")
    ]
    rows = [[plain(c.name), plain(c.use), plain(", ".join(c.sample[:3]), "dim")] for c in others]
    print_table(console, "Columns", ["Name", "Read as", "First values"], rows, 60)
    if shown.is_grid:
        rows = [
            [
                plain(variable),
                *(_coverage(count, shown.n_products) for count in counts[:MOST_ROWS]),
            ]
            for variable, counts in zip(shown.variables, shown.coverage, strict=True)
        ]
        stages = [f">{stage}" for stage in shown.stages[:MOST_ROWS]]
        title = "Products with a reading" + (
            f", in the first {MOST_ROWS} stages" * (len(shown.stages) > MOST_ROWS)
        )
        print_table(console, title, ["", *stages], rows, 40)
    console.print()
    console.print(Text("Layout", "bold"))
    console.print(plain(json.dumps(shown.layout, ensure_ascii=False)), soft_wrap=True)


def _print_joins(console: Console, reports: list[JoinReport]) -> None:
    rows = [
        [
            plain("! " * each.serious + each.join.table, "bold red" if each.serious else "bold"),
            plain(joins.how_words(each.join)),
            plain(joins.key_words(each.join)),
            Text(f"{each.matched:,} of {each.rows:,}"),
            plain("; ".join(joins.left_over_words(each))),
        ]
        for each in reports
    ]
    headings = ["Table", "Joined as", "Key", ">Rows matched", "Left over"]
    print_table(console, "Tables", headings, rows, len(rows))
    console.print(
        "To correct one: --join, --join-as, --join-between, --clock-offset or --leave-out.",
        style="dim",
    )


def _coverage(count: int, n: int) -> Text:
    return Text(f"{100 * count // n}%" if count else "-")
