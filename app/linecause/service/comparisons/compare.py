"""Two diagnoses side by side, matched by name, so they may come from different datasets."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from sqlalchemy.orm import Session

from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Cell, Diagnosis, Selection, Verdict
from linecause.engine.schema.wording import listed
from linecause.service.comparisons.circumstances import circumstances, leaves_out
from linecause.service.comparisons.matching import Match, match_findings
from linecause.service.fits.models import Fit
from linecause.service.fits.service import diagnosis_of

Status = Literal["new", "gone", "kept", "never", "not_measured"]
Name = TypeVar("Name", bound=Hashable)
Item = TypeVar("Item")


@dataclass(frozen=True, kw_only=True)
class Overview:
    verdict: Verdict
    family: str
    n_products: int
    mean_quality: float


@dataclass(frozen=True, kw_only=True)
class SelectionChange:
    """A variable or a stage in both fits; a side is null where that fit did not measure it."""

    name: str
    status: Status
    """Crucial after only (`new`), before only (`gone`), in both (`kept`) or in neither."""
    before: Selection | None
    after: Selection | None
    selection_rate_change: float | None


@dataclass(frozen=True, kw_only=True)
class CellChange:
    variable: str
    stage: str
    status: Status
    before: Cell | None
    after: Cell | None
    selection_rate_change: float | None
    effect_change: float | None
    """Null too where the fits have different links, and so different units of effect."""


@dataclass(frozen=True, kw_only=True)
class FindingChange:
    """Findings that name the same columns, of whatever kinds; a side is null where it has none."""

    name: str
    status: Status
    """As a cause: `never` is a suspect at most."""
    before: Finding | None
    after: Finding | None
    left_out: bool
    """Whether one fit's question left its columns out, or adjusted for them."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Something that the fits were not given or asked alike, in words."""

    topic: str
    """`products`, `columns`, `period`, `question`, `quality` or `settings`. An open set."""
    name: str
    before: str
    after: str


@dataclass(frozen=True, kw_only=True)
class Comparison:
    summary: str
    before: Overview
    after: Overview
    variables: list[SelectionChange]
    stages: list[SelectionChange]
    cells: list[CellChange]
    """Those that are crucial in either fit."""
    findings: list[FindingChange]
    differences: list[Difference]


def compare(session: Session, first: Fit, second: Fit) -> Comparison:
    before, after = diagnosis_of(first), diagnosis_of(second)
    old, new = circumstances(session, first, before), circumstances(session, second, after)
    findings = [_finding_change(match, first, second) for match in match_findings([before, after])]
    return Comparison(
        summary=_summary(findings),
        before=_overview(before),
        after=_overview(after),
        variables=_selection_changes(before.variables, after.variables),
        stages=_selection_changes(before.stages, after.stages),
        cells=_cell_changes(before, after),
        findings=findings,
        differences=[
            Difference(topic=aspect.topic, name=aspect.name, before=old[aspect], after=new[aspect])
            for aspect in old
            if old[aspect] != new[aspect]
        ],
    )


def _finding_change(match: Match, *fits: Fit) -> FindingChange:
    before, after = match.findings
    was, now = (
        named if finding or analysed else None
        for named, finding, analysed in zip(
            match.is_cause, match.findings, match.analysed, strict=True
        )
    )
    return FindingChange(
        name=match.name,
        status=_status(was, now),
        before=before,
        after=after,
        left_out=any(leaves_out(fit, match.columns) for fit in fits),
    )


def _overview(diagnosis: Diagnosis) -> Overview:
    return Overview(
        verdict=diagnosis.verdict,
        family=diagnosis.model.family,
        n_products=diagnosis.data.n_products,
        mean_quality=diagnosis.data.mean_quality,
    )


def _selection_changes(before: list[Selection], after: list[Selection]) -> list[SelectionChange]:
    return [
        SelectionChange(
            name=name,
            status=_status(_crucial(old), _crucial(new)),
            before=old,
            after=new,
            selection_rate_change=new.selection_rate - old.selection_rate if old and new else None,
        )
        for name, old, new in _matched({s.name: s for s in before}, {s.name: s for s in after})
    ]


def _cell_changes(before: Diagnosis, after: Diagnosis) -> list[CellChange]:
    same_link = before.model.link == after.model.link
    old_cells, new_cells = ({(c.variable, c.stage): c for c in d.cells} for d in (before, after))
    return [
        CellChange(
            variable=variable,
            stage=stage,
            status=_status(_crucial(old), _crucial(new)),
            before=old,
            after=new,
            selection_rate_change=new.selection_rate - old.selection_rate if old and new else None,
            effect_change=new.effect - old.effect if old and new and same_link else None,
        )
        for (variable, stage), old, new in _matched(old_cells, new_cells)
        if (old and old.crucial) or (new and new.crucial)
    ]


def _matched(
    before: Mapping[Name, Item], after: Mapping[Name, Item]
) -> Iterator[tuple[Name, Item | None, Item | None]]:
    for name in {**after, **before}:
        yield name, before.get(name), after.get(name)


def _crucial(item: Selection | Cell | None) -> bool | None:
    return None if item is None else item.crucial


def _status(before: bool | None, after: bool | None) -> Status:
    # A sensor that one fit never saw is neither a new cause nor a cured one.
    if before is None or after is None:
        return "not_measured"
    if before:
        return "kept" if after else "gone"
    return "new" if after else "never"


def _summary(changes: list[FindingChange]) -> str:
    causes = [c for c in changes if any(f and f.status == "cause" for f in (c.before, c.after))]
    openings = {
        "new": "Newly named",
        "gone": "No longer named",
        "kept": "Named by both fits",
        "not_measured": "Named by one fit and not measured in the other",
        "left_out": "Named by one fit and left out of the other",
    }
    groups = [("left_out" if c.left_out else c.status, c.name) for c in causes]
    sentences = [
        f"{opening}: {listed(names)}."
        for status, opening in openings.items()
        if (names := [name for group, name in groups if group == status])
    ]
    return " ".join(sentences) or "Neither fit names a cause."
