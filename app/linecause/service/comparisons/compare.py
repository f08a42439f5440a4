"""Two diagnoses side by side, matched by name, so they may come from different datasets."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from linecause.engine.result import Cell, Diagnosis, Selection, Verdict

Status = Literal["new", "gone", "kept", "never", "not_measured"]
Name = TypeVar("Name", bound=Hashable)
Item = TypeVar("Item")
_MOST_NAMES = 5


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
class Comparison:
    summary: str
    before: Overview
    after: Overview
    variables: list[SelectionChange]
    stages: list[SelectionChange]
    cells: list[CellChange]
    """Those that are crucial in either fit."""


def compare(before: Diagnosis, after: Diagnosis) -> Comparison:
    cells = _cell_changes(before, after)
    return Comparison(
        summary=_summary(cells),
        before=_overview(before),
        after=_overview(after),
        variables=_selection_changes(before.variables, after.variables),
        stages=_selection_changes(before.stages, after.stages),
        cells=cells,
    )


def name_cells(cells: Sequence[tuple[str, str]]) -> str:
    """Such as "roll gap at F3, force at F4 and 2 more"."""
    names = [f"{variable} at {stage}" for variable, stage in cells[:_MOST_NAMES]]
    if len(cells) > _MOST_NAMES:
        names.append(f"{len(cells) - _MOST_NAMES} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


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
            status=_status(old, new),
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
            status=_status(old, new),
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


def _status(before: Selection | Cell | None, after: Selection | Cell | None) -> Status:
    # A sensor that one fit never saw is neither a new cause nor a cured one.
    if before is None or after is None:
        return "not_measured"
    if before.crucial:
        return "kept" if after.crucial else "gone"
    return "new" if after.crucial else "never"


def _summary(cells: list[CellChange]) -> str:
    openings = {
        "new": "Newly named",
        "gone": "No longer named",
        "kept": "Named by both fits",
        "not_measured": "Named by one fit and not measured in the other",
    }
    sentences = [
        f"{opening}: {name_cells(names)}."
        for status, opening in openings.items()
        if (names := [(cell.variable, cell.stage) for cell in cells if cell.status == status])
    ]
    return " ".join(sentences) or "Neither fit names a cause."
