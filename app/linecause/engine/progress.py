"""How far products have come down the line, and which of their columns are still to come."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Flags, Ints
from linecause.engine.schema.result import Diagnosis


@dataclass(frozen=True)
class Line:
    """The order of a diagnosis's c cells."""

    stages: list[str]
    """Empty where their order is not known: every cell then counts as one with no stage."""
    steps: Ints
    """(c,): the cell's stage, from 1; 0 if it has none."""
    recorded: Flags
    """(c,): not derived."""
    skippable: Flags
    """(c,): a finding is about its absence."""
    modelled: Flags
    """(c,): a finding is about its value."""

    @classmethod
    def of(cls, diagnosis: Diagnosis, ordered: bool) -> "Line":
        cells, findings = diagnosis.cells, diagnosis.findings
        present = {cell.stage for cell in cells if cell.stage and ordered}
        stages = [stage.name for stage in diagnosis.stages if stage.name in present]
        ranks = {stage: rank for rank, stage in enumerate(stages, 1)}
        gaps = {name for each in findings if each.kind == "missing" for name in each.columns}
        skippable = np.array([cell.column in gaps for cell in cells])
        recorded = np.array([cell.derived is None for cell in cells])
        return cls(
            stages=stages,
            steps=np.array([ranks.get(cell.stage, 0) for cell in cells]),
            recorded=recorded,
            skippable=skippable,
            modelled=np.array([cell.crucial for cell in cells]) & recorded & ~skippable,
        )

    def progress(self, missing: Flags, inspected: Flags, finished: bool) -> tuple[Ints, Flags]:
        """How many stages each product has behind it, and (m, c) the cells still to come.

        Lacking the last stages is skipping them only for a product that was inspected, and only
        if a finding says that products skip them. Lacking a column with no stage is skipping it
        only if a finding says so, and nothing else that matters is still to come.
        """
        last = len(self.stages)
        if finished:
            return np.full(len(missing), last), np.zeros_like(missing)
        reached = np.where(missing, 0, self.steps).max(axis=1)
        compulsory = set(range(last + 1)) - set(self.steps[self.skippable].tolist())
        reached[inspected & (reached >= max(compulsory, default=0))] = last
        unsent = missing & self.recorded & (self.steps == 0)
        through = inspected | ~(unsent & self.modelled).any(axis=1)
        skipped = self.skippable & (through & (reached == last))[:, None]
        return reached, (self.steps > reached[:, None]) | (unsent & ~skipped)
