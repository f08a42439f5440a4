"""The findings of several fits, lined up by the columns that they name."""

from collections.abc import Sequence
from dataclasses import dataclass

from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.wording import listed
from linecause.service.comparisons.naming import (
    CellKey,
    column_words,
    findings_with_keys,
    keys_by_column,
)


@dataclass(frozen=True)
class Match:
    """One thing that some fit found, whatever kind each fit took it for."""

    name: str
    columns: list[str]
    cells: frozenset[CellKey]
    findings: list[Finding | None]
    """One for each fit."""
    analysed: list[bool]
    """Whether each fit had its columns to choose from."""

    @property
    def is_cause(self) -> list[bool]:
        return [finding is not None and finding.status == "cause" for finding in self.findings]


def match_findings(diagnoses: Sequence[Diagnosis]) -> list[Match]:
    """Causes first."""
    columns = [keys_by_column(diagnosis) for diagnosis in diagnoses]
    recorded = [set(keys.values()) for keys in columns]
    matches: list[Match] = []
    for side, diagnosis in enumerate(diagnoses):
        found = [*findings_with_keys(diagnosis, "cause"), *findings_with_keys(diagnosis, "suspect")]
        # Those that name the very same columns choose first.
        exact = {match.cells for match in matches}
        for finding, keys in sorted(found, key=lambda each: frozenset(each[1]) not in exact):
            cells = frozenset(keys)
            twins = {columns[side].get(name) for name in finding.look_alikes}
            free = [match for match in matches if match.findings[side] is None]
            alike = [m for m in free if m.cells == cells]
            alike += [m for m in free if not m.cells.isdisjoint(cells | twins)]
            if not alike:
                name = listed(list(map(column_words, keys, finding.columns)))
                analysed = [cells <= each for each in recorded]
                alike = [Match(name, finding.columns, cells, [None] * len(diagnoses), analysed)]
                matches += alike
            alike[0].findings[side] = finding
    return sorted(matches, key=lambda match: not any(match.is_cause))
