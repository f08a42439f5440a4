"""A diagnosis made ready for the templates that the result page and the report share."""

from dataclasses import dataclass

from linecause.engine.schema.advice import Statement
from linecause.engine.schema.findings import Finding, Slice
from linecause.engine.schema.products import Products
from linecause.engine.schema.result import Cause, Cell, Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.engine.schema.wording import NO_ALL_CLEAR, listed
from linecause.engine.terms.factors import Shape, shape_of
from linecause.engine.terms.kind import kind_of
from linecause.web.charts.line_map import LineMap, line_map
from linecause.web.charts.plot import Plot
from linecause.web.charts.slices import Bars, bars
from linecause.web.charts.tuning import tuning_surface
from linecause.web.evidence import (
    Figure,
    column_series,
    finding_figures,
    finding_note,
    finding_series,
    in_time,
)
from linecause.web.leads import ShownLead, show_leads
from linecause.web.production import Production, computed_from
from linecause.web.room import Room
from linecause.web.wording import QualityWords, answer, extent, has_all_words, scope, unsaid

MOST_CARDS = 4
FINDINGS_DRAWN = 6
SUSPECTS_DRAWN = 4
DEPARTURES_DRAWN = 2


@dataclass(frozen=True)
class Shown:
    """A finding on a page."""

    finding: Finding
    index: int
    """In the diagnosis's `findings`."""
    title: str
    figures: list[Figure]
    note: str


@dataclass(frozen=True)
class Card:
    """A statement on a page, or a finding that is in none."""

    title: str
    description: str
    findings: list[Shown]
    is_minor: bool


@dataclass(frozen=True)
class Timeline:
    """Quality over the suspects in time, drawn once for a wide page and once for a narrow one."""

    wide: Figure
    narrow: Figure
    comes_first: bool
    """Whether quality changed in a way that no cause accounts for."""


@dataclass(frozen=True)
class Result:
    diagnosis: Diagnosis
    settings: Settings
    made: Production
    scope: str
    extent: str
    headline: str
    advice: str
    cards: list[Card]
    suspects: list[Shown]
    """Those that the timeline draws, which `cards` then leave out."""
    leads: list[ShownLead]
    timeline: Timeline | None
    line_map: LineMap
    tuning: Plot | None
    addresses: dict[str, str]
    room: Room

    def unsaid(self, text: str, *beside: str) -> str:
        """`text` without the sentences that the answer has, or that stand `beside` it."""
        return unsaid(text, " ".join([self.headline, self.advice, *self.warnings, *beside]))

    @property
    def warnings(self) -> list[str]:
        """The serious ones, which are part of the answer."""
        said = f"{self.headline} {self.advice}"
        serious = (warning for warning in self.diagnosis.warnings if warning.serious)
        return [new for warning in serious if (new := unsaid(warning.message, said))]

    @property
    def limits(self) -> list[str]:
        """Those of the operating window that the answer does not give itself."""
        window = self.diagnosis.operating_window
        limits = (limit.description for limit in (window.limits if window else ()))
        return [limit for limit in limits if not has_all_words(self.headline, limit)]

    @property
    def quality(self) -> QualityWords:
        return self.made.words

    @property
    def found(self) -> bool:
        return self.diagnosis.verdict == "causes_found"

    @property
    def incomplete(self) -> bool:
        """No cause was found, in data that were partly left out or may be mismatched."""
        return self.diagnosis.summary.startswith(NO_ALL_CLEAR)

    @property
    def held_back(self) -> list[str]:
        """The columns that go with quality, and that a safeguard keeps from being causes."""
        names = (name for shown in self.leads if shown.held_back for name in shown.lead.columns)
        return list(dict.fromkeys(names))

    @property
    def unplaced(self) -> bool:
        """The readings do go with quality, but no column could be named."""
        test = self.diagnosis.test
        passed = test is not None and test.p_value <= test.level
        return passed and not self.found and not self.diagnosis.findings

    @property
    def beyond_window(self) -> list[str]:
        """The titles of the causes on which the operating window sets no limit."""
        window = self.diagnosis.operating_window
        held = {name for limit in (window.limits if window else ()) for name in limit.columns}
        return [
            card.title
            for card in self.cards
            if card.findings[0].finding.status == "cause"
            and all(held.isdisjoint(shown.finding.columns) for shown in card.findings)
        ]

    @property
    def window_bars(self) -> Bars | None:
        window = self.diagnosis.operating_window
        if window is None:
            return None
        n_outside, off = window.n_products - window.n_inside, window.off_target
        sides = (
            (
                "inside the limits",
                window.n_inside,
                off.inside if off else window.quality_inside,
                False,
            ),
            ("outside", n_outside, off.outside if off else window.quality_outside, True),
        )
        slices = [Slice(labels=[a], n_products=n, quality=q, flagged=bad) for a, n, q, bad in sides]
        return bars(slices, off.overall if off else window.quality_overall, self.quality, bool(off))

    @property
    def slopes(self) -> list[Cause]:
        """The causes whose size can be given per unit of a reading."""
        places = {
            (self.made.cells[name].variable, self.made.cells[name].stage)
            for finding in self.diagnosis.findings
            for push in finding.pushes[:1]
            if len(finding.columns) == 1 and _is_per_unit(shape_of(push.factors[0]))
            for name in finding.columns
        }
        return [cause for cause in self.diagnosis.causes if (cause.variable, cause.stage) in places]


def _is_per_unit(shape: Shape) -> bool:
    return shape.of_number and not (shape.is_indicator or shape.side)


def present(
    diagnosis: Diagnosis, products: Products, settings: Settings, on_paper: bool = False
) -> Result:
    """`products` need hold only the `drawn_cells`."""
    made = Production(diagnosis, products)
    headline, advice = answer(diagnosis)
    suspects = _divided(diagnosis)[1]
    return Result(
        diagnosis=diagnosis,
        settings=settings,
        made=made,
        scope=scope(diagnosis, products),
        extent=extent(diagnosis),
        headline=headline,
        advice=advice,
        cards=_cards(made),
        suspects=[show(made, index, False) for index in suspects],
        leads=show_leads(diagnosis, products.row_order),
        timeline=_timeline(made, bool(suspects)),
        line_map=line_map(diagnosis, on_paper),
        tuning=tuning_surface(diagnosis.model.tuning),
        addresses=cell_addresses(diagnosis),
        room=Room(on_paper),
    )


def show(made: Production, index: int, drawn: bool = True) -> Shown:
    finding = made.diagnosis.findings[index]
    by_columns = kind_of(finding).titled_by_columns or not finding.axes
    title = listed([made.name(name) for name in finding.columns] if by_columns else finding.axes, 3)
    if not drawn:
        return Shown(finding, index, title, [], "")
    return Shown(finding, index, title, finding_figures(made, finding), finding_note(made, finding))


def drawn_cells(diagnosis: Diagnosis) -> list[Cell]:
    drawn = [diagnosis.findings[index] for index in _drawn(diagnosis)]
    names = {name for finding in drawn + _in_time(diagnosis) for name in computed_from(finding)}
    names.update(_differed_most(diagnosis))
    return [cell for cell in diagnosis.cells if cell.column in names]


def cell_addresses(diagnosis: Diagnosis) -> dict[str, str]:
    """The "row-column" by which a page refers to each column, so that no name enters a URL."""
    rows = {variable.name: i for i, variable in enumerate(diagnosis.variables)}
    columns = {stage.name: j for j, stage in enumerate(diagnosis.stages)}
    return {cell.column: f"{rows[cell.variable]}-{columns[cell.stage]}" for cell in diagnosis.cells}


def _statements(diagnosis: Diagnosis) -> list[Statement]:
    """A suspect gets one of its own, as does each cause in a result from before 0.3.0."""
    told = {index for statement in diagnosis.statements for index in statement.findings}
    rest = ((k, diagnosis.findings[k]) for k in _divided(diagnosis)[0] if k not in told)
    return diagnosis.statements + [
        Statement(
            title="",
            description=finding.description,
            findings=[index],
            columns=finding.columns,
            explained=finding.explained,
        )
        for index, finding in rest
    ]


def _drawn(diagnosis: Diagnosis) -> list[int]:
    """The findings that get charts: the first of each card in view, then the weightiest."""
    firsts = [statement.findings[0] for statement in _statements(diagnosis)[:MOST_CARDS]]
    return list(dict.fromkeys(firsts + _divided(diagnosis)[0]))[:FINDINGS_DRAWN]


def _cards(made: Production) -> list[Card]:
    drawn, cards = _drawn(made.diagnosis), []
    for place, told in enumerate(_statements(made.diagnosis)):
        findings = [show(made, index, index in drawn) for index in told.findings]
        title, is_minor = told.title or findings[0].title, told.is_minor or place >= MOST_CARDS
        cards.append(Card(title, told.description, findings, is_minor))
    return cards


def _divided(diagnosis: Diagnosis) -> tuple[list[int], list[int]]:
    """The findings that stand alone, and the suspects of an episode that are not causes too."""
    causes = {name for f in diagnosis.findings if f.status == "cause" for name in f.columns}
    alone, suspects = [], []
    for index, finding in enumerate(diagnosis.findings):
        if finding.status == "cause" or not kind_of(finding).of_episode:
            alone.append(index)
        elif not causes.issuperset(finding.columns):
            suspects.append(index)
    return alone, suspects


def _in_time(diagnosis: Diagnosis) -> list[Finding]:
    """What the timeline draws: the suspects, and the causes that account for an episode."""
    alone, suspects = ([diagnosis.findings[k] for k in part] for part in _divided(diagnosis))
    explaining = {name for episode in diagnosis.episodes for name in episode.explained_by}
    causes = [f for f in alone if f.status == "cause" and explaining.issuperset(f.columns)]
    return [*suspects, *causes][:SUSPECTS_DRAWN]


def _differed_most(diagnosis: Diagnosis) -> list[str]:
    """What the timeline draws where it has no finding to draw."""
    ranked = [episode for episode in diagnosis.episodes if episode.departures]
    if not ranked or _in_time(diagnosis):
        return []
    longest = max(ranked, key=lambda episode: episode.n_products)
    return [departure.column for departure in longest.departures[:DEPARTURES_DRAWN]]


def _timeline(made: Production, has_suspects: bool) -> Timeline | None:
    diagnosis = made.diagnosis
    if not made.stretches and (diagnosis.findings or not diagnosis.data.in_time_order):
        return None
    series = [each for finding in _in_time(diagnosis) if (each := finding_series(made, finding))]
    series += [column_series(made, column) for column in _differed_most(diagnosis)]
    height = 76 if series else 130
    return Timeline(
        wide=in_time(made, series, 960, height),
        narrow=in_time(made, series, 400, height),
        comes_first=has_suspects or any(not episode.explained_by for episode in diagnosis.episodes),
    )
