"""What `analyze` prints: the answer on standard output, and all else on standard error."""

import io
import json
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table as Grid
from rich.text import Text

from linecause.engine.schema.episode import Episode
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis, Selection
from linecause.service.fits.departures import ranking_caution
from linecause.tables import Preview, Table, TableError, preview
from linecause.tables.basis.errors import listed, quoted
from linecause.tables.basis.outcome import JoinReport
from linecause.web import joins, leads

_MOST_ROWS = 12
_MOST_EPISODES = 5
_PIPED_WIDTH = 100
_SUSPECTS = "Suspects: these changed when quality did"


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="replace")
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def _plain(text: str, style: str = "") -> Text:
    """Names come from a user's file, and must not be able to steer the terminal."""
    return Text("".join(c if c.isprintable() else " " for c in text), style)


def _labelled(console: Console, label: str, style: str, messages: Iterable[str]) -> None:
    for message in messages:
        if console.is_terminal:
            lines = Grid.grid(padding=(0, 1))
            lines.add_column(width=8)
            lines.add_column(overflow="fold")
            lines.add_row(Text(label, style), _plain(message))
            console.print(lines)
        else:
            console.print(_plain(f"{label} {message}"), soft_wrap=True)


def print_note(message: str) -> None:
    _console(stderr=True).print(_plain(message), soft_wrap=True)


def print_refusal(error: InputError) -> None:
    console = _console(stderr=True)
    _labelled(console, "Error:", "bold red", [error.message])
    if isinstance(error, TableError) and error.layout:
        layout = shlex.quote(json.dumps(error.layout, ensure_ascii=False))
        console.print(_plain(f"For example: --layout {layout}"), soft_wrap=True)


@contextmanager
def working(what: str) -> Iterator[None]:
    with _console(stderr=True).status(what):
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    console = _console(stderr=True)
    columns = ("Fitting", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda done: bar.update(task, completed=done)


def print_reading(table: Table, *, with_joins: bool) -> None:
    console = _console(stderr=True)
    line = f"{preview(table).describe()}; quality is {listed([table.products.quality.name])}."
    _labelled(console, "Read:", "bold", [line])
    if with_joins:
        said = [f"{quoted(each.join.table)}. {each.description}" for each in table.joins]
        if len(said) > _MOST_ROWS:
            said[_MOST_ROWS:] = [f"and {len(said) - _MOST_ROWS:,} more; --preview lists them all"]
        _labelled(console, "Table:", "bold", said)
    _labelled(console, "Assumed:", "cyan", (note.message for note in table.assumptions))
    for note in sorted(table.warnings, key=lambda note: note.serious):
        _labelled(console, "Warning:", "bold red" if note.serious else "yellow", [note.message])


def print_cautions(diagnosis: Diagnosis) -> None:
    console = _console(stderr=True)
    for caution in sorted(diagnosis.warnings, key=lambda caution: caution.serious):
        _labelled(
            console, "Warning:", "bold red" if caution.serious else "yellow", [caution.message]
        )


def _print_table(
    console: Console, title: str, headings: list[str], rows: list[list[Text]], most: int
) -> None:
    """A heading that starts with > is that of a column of numbers."""
    table = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
    for heading in headings:
        numeric = heading.startswith(">")
        table.add_column(
            _plain(heading.removeprefix(">")),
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
    console = _console()
    if shown.joins:
        _print_joins(console, shown.joins)
    others = [column for column in shown.columns if column.role != "cell" or not shown.is_grid]
    others += [
        c for c in shown.columns if shown.is_grid and (c.role, c.kind) == ("cell", "category")
    ]
    rows = [[_plain(c.name), _plain(c.use), _plain(", ".join(c.sample[:3]), "dim")] for c in others]
    _print_table(console, "Columns", ["Name", "Read as", "First values"], rows, 60)
    if shown.is_grid:
        rows = [
            [
                _plain(variable),
                *(_coverage(count, shown.n_products) for count in counts[:_MOST_ROWS]),
            ]
            for variable, counts in zip(shown.variables, shown.coverage, strict=True)
        ]
        stages = [f">{stage}" for stage in shown.stages[:_MOST_ROWS]]
        title = "Products with a reading" + (
            f", in the first {_MOST_ROWS} stages" * (len(shown.stages) > _MOST_ROWS)
        )
        _print_table(console, title, ["", *stages], rows, 40)
    console.print()
    console.print(Text("Layout", "bold"))
    console.print(_plain(json.dumps(shown.layout, ensure_ascii=False)), soft_wrap=True)


def _print_joins(console: Console, reports: list[JoinReport]) -> None:
    rows = [
        [
            _plain("! " * each.serious + each.join.table, "bold red" if each.serious else "bold"),
            _plain(joins.how_words(each.join)),
            _plain(joins.key_words(each.join)),
            Text(f"{each.matched:,} of {each.rows:,}"),
            _plain("; ".join(joins.left_over_words(each))),
        ]
        for each in reports
    ]
    headings = ["Table", "Joined as", "Key", ">Rows matched", "Left over"]
    _print_table(console, "Tables", headings, rows, len(rows))
    console.print(
        "To correct one: --join, --join-as, --join-between, --clock-offset or --leave-out.",
        style="dim",
    )


def _coverage(count: int, n: int) -> Text:
    return Text(f"{100 * count // n}%" if count else "-")


def print_diagnosis(diagnosis: Diagnosis) -> None:
    console = _console()
    console.print()
    console.print(_plain(diagnosis.summary, "bold"))
    if diagnosis.data.target is not None or diagnosis.data.ppk is not None:
        for line in _capability(diagnosis):
            console.print()
            console.print(_plain(line))
    for status, title in (("cause", "Likely causes, strongest first"), ("suspect", _SUSPECTS)):
        if findings := [each for each in diagnosis.findings if each.status == status]:
            _print_findings(console, title, findings)
    if ranked := [e for e in diagnosis.episodes if e.departures and not e.explained_by]:
        _print_episodes(console, ranked)
    if diagnosis.leads:
        _print_leads(console, leads.show_leads(diagnosis))
    staged = [stage for stage in diagnosis.stages if stage.name]
    if diagnosis.verdict == "causes_found" and len(staged) > 1:
        _print_ranking(console, "Stage", staged)
    console.print()
    for line in _footnotes(diagnosis):
        console.print(_plain(line, "dim"))


def _capability(diagnosis: Diagnosis) -> Iterator[str]:
    window, today = diagnosis.operating_window, diagnosis.data.ppk
    if window:
        yield f"{window.description} Confirm the limits in a trial."
    if today is None:
        return
    line = f"Ppk is {today:.2f} today"
    if window and window.ppk_inside is not None and window.ppk_inside_held_out is not None:
        line += (
            f", and {window.ppk_inside:.2f} inside these limits ({window.ppk_inside_held_out:.2f} "
            "on products that had no part in choosing them)"
        )
    yield f"{line}."


def _print_findings(console: Console, title: str, findings: list[Finding]) -> None:
    headings = ["Column", "Kind", ">Explains", ">Selected", "What was seen"]
    rows = [
        [
            _plain(_few(finding.columns), "bold"),
            Text(finding.kind.replace("_", "-")),
            Text(f"{finding.explained:.0%}" if finding.explained >= 0.005 else "<1%"),
            Text(f"{finding.selection_rate:.0%}"),
            _plain(" ".join(_said(finding))),
        ]
        for finding in findings
    ]
    if findings[0].status == "suspect":
        headings, rows = headings[::4], [row[::4] for row in rows]
    _print_table(console, title, headings, rows, _MOST_ROWS)


def _print_episodes(console: Console, episodes: list[Episode]) -> None:
    rows = [
        [
            _plain(f"{episode.description} {ranking_caution(episode)}".strip()),
            _plain(", ".join(departure.column for departure in episode.departures)),
        ]
        for episode in episodes
    ]
    headings = ["When", "What differed then, the likeliest first"]
    _print_table(console, "Episodes", headings, rows, _MOST_EPISODES)


def _print_leads(console: Console, shown: list[leads.ShownLead]) -> None:
    rows = [
        [
            _plain(_few(each.lead.columns)),
            _plain(each.reason),
            Text(each.chance),
            _plain(each.lead.description),
        ]
        for each in shown
    ]
    headings = ["Column", "Why no cause", "Chance", "What was seen"]
    _print_table(console, f"{leads.TITLE}: leads, not causes", headings, rows, _MOST_ROWS)


def _said(finding: Finding) -> Iterator[str]:
    yield finding.description
    if finding.look_alikes:
        yield f"It cannot be told from {_few(finding.look_alikes)}."


def _few(names: list[str]) -> str:
    return (
        ", ".join(names) if len(names) <= 3 else f"{', '.join(names[:2])} and {len(names) - 2} more"
    )


def _print_ranking(console: Console, noun: str, selections: list[Selection]) -> None:
    ranked = sorted(selections, key=lambda s: (not s.crucial, -s.importance, -s.selection_rate))
    block = "█" if console.encoding.startswith("utf") else "#"
    rows = [
        [
            _plain(item.name, "bold" if item.crucial else "dim"),
            Text("yes" if item.crucial else ""),
            Text(f"{item.selection_rate:.0%}"),
            Text(f"{item.importance:.0%}"),
            Text(block * round(20 * item.importance), "cyan" if item.crucial else "dim"),
        ]
        for item in ranked
    ]
    headings = [noun, "Crucial", ">Selected", ">Importance", ""]
    most = max(_MOST_ROWS, sum(item.crucial for item in ranked))
    _print_table(console, f"{noun}s", headings, rows, most)


def _footnotes(diagnosis: Diagnosis) -> Iterator[str]:
    model, data = diagnosis.model, diagnosis.data
    if diagnosis.causes:
        yield "Selected: the share of resamples that chose it."
    if any(lead.chance is not None for lead in diagnosis.leads):
        yield leads.CHANCE_MEANS
    if (held_out := diagnosis.validation) and diagnosis.verdict == "causes_found":
        baseline = f"; the covariates alone, {held_out.baseline:.0%}"
        yield (
            f"On {held_out.n_products:,} products that it did not see, the model explains "
            f"{held_out.explained:.0%} of quality{baseline * bool(model.covariates)}."
        )
    facts = [f"{model.family} family", f"{data.n_products:,} products"]
    if data.effective_products < 0.9 * data.n_products:
        facts[-1] += f" (worth {data.effective_products:,.0f} independent ones)"
    if diagnosis.test:
        p = diagnosis.test.p_value
        facts.append("test of any cause: p " + ("< 0.001" if p < 0.001 else f"= {p:.2g}"))
    yield "Fit: " + "; ".join(facts) + "."
