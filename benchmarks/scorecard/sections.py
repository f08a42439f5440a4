"""The rows of the scorecard. To add one, give `drawn` its name, maker, measures and runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from benchmarks import hidden, kinds, scenarios, time_lines
from benchmarks.learners import PEERS, top_columns
from benchmarks.scorecard import designs, measures, random_lines, ranking, recipes
from benchmarks.scorecard.cases import case_rows
from benchmarks.scorecard.floor_excursions import excursion_rows
from benchmarks.scorecard.floor_rows import derived_rows
from benchmarks.scorecard.floor_spread import spread_rows
from benchmarks.scorecard.floor_traces import trace_rows
from benchmarks.scorecard.hard_episodes import HARD_EPISODES
from benchmarks.scorecard.plans import PLANS
from benchmarks.scorecard.rows import Measure, Row, Section, drawn
from benchmarks.scorecard.timing import time_rows

DATA = scenarios.KILN.parent
CASES = DATA.with_name("cases")
FOREST = ("Random forest",)

# Of 50 runs at 15%, six or more name a cause four times in five; at 5%, one time in 27.
NO_CAUSE_RUNS = 50
# Such a row shows only a collapse. Smaller changes show in its section's pooled row.
CAUSE_RUNS = 8
# These make the random lines about as many as the named ones.
FAMILY_RUNS, RANDOM_CAUSE_RUNS = 60, 85
DESIGN_RUNS, HARD_EPISODE_RUNS = 40, 24
# Few lines have no finding and a lead in the middle third of chance.
CHANCE_RUNS = 150


def _named_without_cause() -> list[Row]:
    makers = scenarios.NO_CAUSE | kinds.QUIET | {"material lots in turn": time_lines.idle_lots}
    if DATA.is_dir():
        makers["`kiln.csv`, quality shuffled"] = scenarios.shuffled_kiln
    judged = dict.fromkeys(makers, measures.NO_CAUSE)
    judged[scenarios.UNEVEN] = measures.NO_CAUSE_BUT_SCATTER
    return [
        *(drawn(name, make, judged[name], NO_CAUSE_RUNS) for name, make in makers.items()),
        drawn(
            "hidden grades", hidden.grades, measures.NO_CAUSE_BUT_GRADES, NO_CAUSE_RUNS, ("grades",)
        ),
        drawn("runs of defects, AR(1) 0.97", scenarios.runs_of_defects, measures.NO_CAUSE, 120),
    ]


def _random_without_cause() -> list[Row]:
    make = random_lines.without_cause
    return [
        drawn(name, partial(make, family=name), measures.NO_CAUSE, FAMILY_RUNS, ("random", name))
        for name in recipes.FAMILIES
    ]


def _kinds(stream: str, **how: Any) -> list[Row]:
    return [
        drawn(name, partial(make, **how), measures.PLANTED, CAUSE_RUNS, (stream, name))
        for name, make in kinds.KINDS.items()
    ]


def _random_with_cause(size: float) -> list[Row]:
    make = partial(random_lines.with_cause, size=size)
    return [
        drawn(kind, partial(make, kind=kind), measures.PLANTED, RANDOM_CAUSE_RUNS, ("random", kind))
        for kind in recipes.KINDS
    ]


def _designs(stream: str, make: Callable[..., Any], judged: tuple[Measure, ...]) -> list[Row]:
    return [
        drawn(name, partial(make, draw_plan=plan), judged, DESIGN_RUNS, (stream, name))
        for name, plan in PLANS.items()
    ]


def _leads(stream: str, readings: kinds.Readings) -> list[Row]:
    rows = _kinds(stream, readings=readings, size=0.5)
    return [replace(row, measures=(ranking.IN_THREE,), explain=ranking.first_names) for row in rows]


def _chances() -> list[Row]:
    make = random_lines.with_weak_cause
    return [
        drawn(kind, partial(make, kind=kind), ranking.CALIBRATION, CHANCE_RUNS, ("chance", kind))
        for kind in recipes.KINDS
        if kind != "pair"
    ]


def _hard_episodes() -> list[Row]:
    judged = (ranking.FIRST_NAME, measures.FALSE_CAUSE)
    rows = [drawn(name, make, judged, HARD_EPISODE_RUNS) for name, make in HARD_EPISODES.items()]
    return [replace(row, explain=ranking.first_names) for row in rows]


def _slopes() -> list[Row]:
    return [
        # The glitches fall on the very lines of the clean row.
        drawn(name, make, judged, CAUSE_RUNS, (name.removesuffix(", 1% glitches"),))
        for name, make in scenarios.REAL_CAUSE.items()
        if not name.startswith("paper's design")
        for judged in [measures.TWO_SIDED if "two-sided" in name else measures.SLOPES]
    ]


def _episodes(stream: str, readings: kinds.Readings) -> list[Row]:
    return [
        drawn(name, partial(make, readings=readings), measures.EPISODE, CAUSE_RUNS, (stream, name))
        for name, make in time_lines.EPISODES.items()
    ]


def _steps() -> list[Row]:
    return [
        drawn(kind, partial(scenarios.stepped, kind=kind), measures.STEP, CAUSE_RUNS)
        for kind in ("pass/fail", "normal")
    ]


def _origins() -> list[Row]:
    origins = time_lines.ORIGINS.items()
    return [drawn(name, make, measures.ORIGIN, CAUSE_RUNS) for name, make in origins]


def _hidden() -> list[Row]:
    graded = partial(hidden.grades, cause=True)
    return [
        drawn("hidden grades and one cause", graded, measures.GRADES, 2 * CAUSE_RUNS, ("cause",)),
        drawn("a lag of 5 to 60 rows", hidden.lagging, measures.LAG, CAUSE_RUNS, ("lag",)),
    ]


def _paper() -> list[Row]:
    judged = (*measures.PAPER, measures.COVERAGE)
    rows = [
        drawn(name.removeprefix("paper's design, "), make, judged, 10, (name,))
        for name, make in scenarios.REAL_CAUSE.items()
        if name.startswith("paper's design")
    ]
    for reading, noise, n in [("recorded", 5.0, 100), ("hidden", 0.5, 200), ("hidden", 1, 200)]:
        make = partial(scenarios.paper_design, n=n, reading=reading, noise=noise)
        name, stream = (
            f"{reading} noise, σ = {noise:g}, n = {n}",
            (reading, "independent", noise, n),
        )
        rows.append(drawn(name, make, measures.PAPER, 10, stream))
    return rows


def _sections() -> list[Section]:
    """One whose files are absent has no rows."""

    def real(rows: list[Row]) -> list[Row]:
        return rows if DATA.is_dir() else []

    peers, real_half = tuple(PEERS), _kinds("real", readings=kinds.real, size=0.5)
    return [
        Section("no-cause/named", _named_without_cause()),
        Section("no-cause/random", _random_without_cause()),
        Section("no-cause/designs", _designs("idle", designs.without_effect, measures.NO_CAUSE)),
        Section("power/full/simulated", _kinds("simulated"), peers),
        Section("power/full/real", real(_kinds("real", readings=kinds.real)), peers),
        Section("power/full/random", _random_with_cause(1)),
        Section("power/half/simulated", _kinds("half", size=0.5), peers),
        Section("power/half/real", real(real_half), peers),
        Section("power/half/random", _random_with_cause(0.5)),
        Section("power/slopes", _slopes()),
        Section("designs", _designs("designs", designs.with_effects, measures.DESIGN)),
        Section("leads/simulated", _leads("leads", kinds.simulated), FOREST, shortlist=3),
        Section("leads/real", real(_leads("real leads", kinds.real)), FOREST, shortlist=3),
        Section("leads/chance", _chances()),
        Section("episodes/simulated", _episodes("episodes", kinds.simulated), FOREST),
        Section("episodes/real", real(_episodes("real", kinds.real)), FOREST),
        Section("episodes/hard", real(_hard_episodes()), FOREST),
        Section("episodes/steps", _steps()),
        Section("origins", _origins(), FOREST),
        Section("hidden", _hidden(), FOREST),
        Section("floor: rows", derived_rows()),
        Section("floor: spread", spread_rows()),
        Section("floor: traces", trace_rows()),
        Section("floor: excursions", excursion_rows(100)),
        Section("paper", _paper()),
        Section("cases", case_rows(CASES)),
        Section("time", real(time_rows(DATA)), alone=True),
    ]


@dataclass(frozen=True)
class Methods:
    """What is run on the lines. Any but the default analysis gets sections of its own."""

    preset: str = "default"
    peer_runs: int = 0


def _peer_names(peer: str, shortlist: int, line: Any) -> set[str]:
    return top_columns(peer, line.products, shortlist or getattr(line, "enough", 1))


def _peer_is_right(line: Any, names: set[str]) -> bool:
    return line.found_in(names) if isinstance(line, kinds.Planted) else names == {line.column}


def _variant(section: Section, label: str, change: Callable[[Row], Row]) -> Section:
    return Section(f"{section.name} ({label})", [change(row) for row in section.rows])


def _by_peer(peer: str, runs: int, shortlist: int, row: Row) -> Row:
    right = Measure("ranks the cause first", _peer_is_right, "higher")
    if shortlist:
        right = replace(ranking.IN_THREE, of=lambda line, names: bool(line.columns & names))
    fit = partial(_peer_names, peer, shortlist)
    return Row(row.name, row.build, (right,), runs, fit, lambda _, names: f"got {sorted(names)}")


def _by_preset(preset: str, row: Row) -> Row:
    return replace(row, fit=partial(row.fit, preset=preset))


@cache
def sections(methods: Methods) -> list[Section]:
    listed = []
    for section in _sections():
        if methods.preset == "default":
            listed.append(section)
        elif not any(row.files for row in section.rows):
            change = partial(_by_preset, methods.preset)
            listed.append(_variant(section, f"{methods.preset} preset", change))
        for peer in section.peers if methods.peer_runs else ():
            change = partial(_by_peer, peer, methods.peer_runs, section.shortlist)
            listed.append(_variant(section, peer, change))
    return listed


@cache
def find_row(key: str, methods: Methods = Methods()) -> Row:
    """By "section: row"."""
    return {each.key(row): row for each in sections(methods) for row in each.rows}[key]
