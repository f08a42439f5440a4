"""A worn tool is worst just before it is changed, so each run can end in an episode that coincides
with that one tool. To adjust for those episodes would hide the pattern that they share."""

from dataclasses import replace

import numpy as np

from linecause.engine.episodes.detection import TimeStructure
from linecause.engine.inference.specification import Specification, with_noise
from linecause.engine.preparing.study import Study
from linecause.engine.terms.candidates import Screen, candidates_of
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kinds.since import Since


def without_ends_of_runs(study: Study, changes: TimeStructure) -> TimeStructure:
    """Leaves unadjusted each episode whose only suspects are categories with a count that is
    significant and recurs."""
    records, places = study.records, study.arrangement.places
    counted = {column.derivation.changed for column in records.derived.values()}
    suspects = {
        (each.start, each.end): {places[m.signal.column].name for m in each.moves if m.is_suspect}
        for each in changes.stretches
    }

    def without(categories: set[str | None]) -> TimeStructure:
        edges = zip(changes.starts, changes.ends, strict=True)
        kept = [own for own in edges if not (suspects[own] and suspects[own] <= categories)]
        starts, ends = np.array(kept, int).reshape(-1, 2).T.tolist()
        return replace(changes, starts=tuple(starts), ends=tuple(ends))

    if (fewest := without(counted)) == changes:
        return changes
    model = FittedModel(with_noise(study, Specification(changes=fewest)).nuisance(study), ())
    tested = model.evaluate(list(Since().propose(Screen(candidates_of(records), model))))
    names = (each.term.columns[0] for each in tested if model.is_significant(each))
    return without({records.derived[name].derivation.changed for name in names})
