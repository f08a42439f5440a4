"""The answer that `analyze` prints on standard output: what to do, and then why."""

from collections.abc import Iterator

from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from linecause.cli.terminal import MOST_ROWS, console_of, plain, print_table
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis, Selection
from linecause.service.exports import overview
from linecause.service.fits.departures import ranking_caution
from linecause.web import leads

_MOST_EPISODES = 5


def print_diagnosis(diagnosis: Diagnosis, *, verbose: bool = False) -> None:
    console = console_of()
    opening, rest = overview.headline(diagnosis)
    console.print()
    console.print(plain(opening, "bold"))
    _print_paragraph(console, rest)
    _print_limits(console, diagnosis)
    _print_statements(console, diagnosis)
    if suspects := overview.suspects(diagnosis):
        rows = [("", _few(each.columns), " ".join(_said(each)).strip()) for each in suspects]
        _print_list(console, "Suspects: these changed when quality did", rows)
    _print_episodes(console, diagnosis.episodes, f"{opening} {rest}")
    if diagnosis.leads:
        _print_leads(console, diagnosis, in_full=verbose or not diagnosis.findings)
    if verbose:
        _print_statistics(console, diagnosis)


def _print_paragraph(console: Console, text: str, style: str = "") -> None:
    if text:
        console.print()
        console.print(plain(text, style))


def _print_list(
    console: Console, title: str, rows: list[tuple[str, str, str]], most: int = MOST_ROWS
) -> None:
    """Each row is a mark or a figure, a name, and the words beneath the name."""
    grid = Grid.grid(padding=(0, 1))
    grid.add_column(justify="right", min_width=3)
    grid.add_column(overflow="fold")
    for figure, name, words in rows[:most]:
        lines = [plain(text, style) for text, style in ((name, "bold"), (words, "")) if text]
        grid.add_row(figure or "-", Text("\n").join(lines))
    _print_paragraph(console, title, "bold")
    console.print(grid)
    if len(rows) > most:
        console.print(f"and {len(rows) - most:,} more; --json lists them all", style="dim")


def _print_limits(console: Console, diagnosis: Diagnosis) -> None:
    if limits := overview.limits(diagnosis):
        _print_list(console, "Limits to hold", [("", "", limit) for limit in limits])
        console.print(plain(overview.worth(diagnosis)))
    else:
        _print_paragraph(console, overview.worth(diagnosis))


def _print_statements(console: Console, diagnosis: Diagnosis) -> None:
    if not (told := overview.statements(diagnosis)):
        return
    rows = [
        (overview.share_words(each.explained), each.title, each.description)
        for each in told
        if not each.is_minor
    ]
    _print_list(console, "Likely causes, and how much of the variation each explains", rows)
    if minor := [each for each in told if each.is_minor]:
        console.print(plain(overview.minor_words(minor)))
    console.print(overview.CONFIRM, style="dim")


def _print_statistics(console: Console, diagnosis: Diagnosis) -> None:
    _print_paragraph(console, diagnosis.summary)
    if causes := [each for each in diagnosis.findings if each.status == "cause"]:
        _print_findings(console, causes)
    staged = [stage for stage in diagnosis.stages if stage.name]
    if diagnosis.verdict == "causes_found" and len(staged) > 1:
        _print_ranking(console, "Stage", staged)
    console.print()
    for line in _footnotes(diagnosis):
        console.print(plain(line, "dim"))


def _print_findings(console: Console, findings: list[Finding]) -> None:
    headings = ["Column", "Kind", ">Explains", ">Selected", "What was seen"]
    rows = [
        [
            plain(_few(finding.columns), "bold"),
            Text(finding.kind.replace("_", "-")),
            Text(f"{finding.explained:.0%}" if finding.explained >= 0.005 else "<1%"),
            Text(f"{finding.selection_rate:.0%}"),
            plain(" ".join(_said(finding))),
        ]
        for finding in findings
    ]
    print_table(console, "Each finding", headings, rows, len(rows))


def _print_episodes(console: Console, episodes: list[Episode], already_said: str) -> None:
    """Those that no cause accounts for."""
    rows = []
    for episode in (each for each in episodes if not each.explained_by):
        is_told = len(episodes) == 1 and episode.description in already_said
        parts = ["" if is_told else episode.description]
        if columns := ", ".join(departure.column for departure in episode.departures):
            parts.append(f"What differed then, the likeliest first: {columns}.")
        if words := " ".join([*parts, ranking_caution(episode)]).strip():
            rows.append(("", "", words))
    if rows:
        _print_list(console, "When quality changed", rows, _MOST_EPISODES)


def _print_leads(console: Console, diagnosis: Diagnosis, *, in_full: bool) -> None:
    title, shown = f"{leads.TITLE}: leads, not causes", leads.show_leads(diagnosis)
    names = [
        f"{_few(each.lead.columns)} ({each.reason.lower()}"
        + (f"; chance {each.chance})" if each.chance else ")")
        for each in shown
    ]
    if not in_full:
        columns = ", ".join(" + ".join(each.lead.columns[:2]) for each in shown)
        _print_paragraph(console, f"{leads.TITLE}, though not shown to be causes: {columns}.")
        return
    rows = [("", name, each.lead.description) for name, each in zip(names, shown, strict=True)]
    _print_list(console, title, rows)
    if any(each.chance for each in shown):
        console.print(leads.CHANCE_MEANS, style="dim")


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
            plain(item.name, "bold" if item.crucial else "dim"),
            Text("yes" if item.crucial else ""),
            Text(f"{item.selection_rate:.0%}"),
            Text(f"{item.importance:.0%}"),
            Text(block * round(20 * item.importance), "cyan" if item.crucial else "dim"),
        ]
        for item in ranked
    ]
    headings = [noun, "Crucial", ">Selected", ">Importance", ""]
    most = max(MOST_ROWS, sum(item.crucial for item in ranked))
    print_table(console, f"{noun}s", headings, rows, most)


def _footnotes(diagnosis: Diagnosis) -> Iterator[str]:
    model, data = diagnosis.model, diagnosis.data
    if diagnosis.causes:
        yield "Selected: the share of resamples that chose it."
    if (held_out := diagnosis.validation) and diagnosis.verdict == "causes_found":
        baseline = f"; the covariates alone, {held_out.baseline:.0%}"
        yield (
            f"On {held_out.n_products:,} products that it did not see, the model explains "
            f"{held_out.explained:.0%} of quality{baseline * bool(model.covariates)}."
        )
    facts = [f"{model.family} family", f"{data.n_products:,} products"]
    if data.effective_products < 0.9 * data.n_products:
        facts[-1] += f", so alike that they count as {data.effective_products:,.0f}"
    if diagnosis.test:
        p = diagnosis.test.p_value
        facts.append("test of any cause: p " + ("< 0.001" if p < 0.001 else f"= {p:.2g}"))
    yield "Fit: " + "; ".join(facts) + "."
