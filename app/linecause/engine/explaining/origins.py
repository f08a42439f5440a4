"""Findings with the origin of their readings' harmful variation."""

from dataclasses import replace

import numpy as np

from linecause.engine.explaining.findings import harm_sign
from linecause.engine.explaining.tracing import Trace, Tracer
from linecause.engine.preparing.study import Study
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.origin import Origin
from linecause.engine.schema.products import Floats
from linecause.engine.terms.factors import total_push

_MOST_TRACED = 12
# An origin that holds less of the variation is one source among many.
_LEAST_SHARE = 0.3


def with_origins(study: Study, findings: list[Finding], episodes: list[Episode]) -> list[Finding]:
    if not (findings and study.safeguards and study.products.ordered and study.cells.live.any()):
        return findings
    tracer = Tracer(study)
    traced = [
        replace(finding, origin=_origin(study, tracer, finding, episodes))
        for finding in findings[:_MOST_TRACED]
    ]
    return traced + findings[_MOST_TRACED:]


def _origin(
    study: Study, tracer: Tracer, finding: Finding, episodes: list[Episode]
) -> Origin | None:
    if finding.lag or finding.kind in ("missing", "group"):
        return None
    own = [study.arrangement.numbers[name] for name in finding.columns]
    readings = [cell for cell in own if cell < study.arrangement.n_readings]
    if finding.kind == "difference":
        # What two readings share cancels in their difference, wherever it came from.
        readings = readings if _share_little(study, readings) else []
    for cell in readings:
        harm = _harm(study, finding, cell, episodes)
        trace = None if harm is None else tracer.trace(cell, harm)
        if trace and trace.share >= _LEAST_SHARE and trace.path[0] not in own:
            return _described(study, trace)
    return None


def _share_little(study: Study, cells: list[int]) -> bool:
    return bool(abs(np.corrcoef(study.cells.x[:, cells].T).min()) < 0.5)


def _harm(study: Study, finding: Finding, cell: int, episodes: list[Episode]) -> Floats | None:
    """A weight for each product, which picks out the variation that the finding is about."""
    x, name = study.cells.x[:, cell], study.arrangement.places[cell].name
    if finding.kind == "slope":
        return x
    if finding.pushes:
        push = harm_sign(study.products.quality) * total_push(finding.pushes, study.records)
        return np.asarray((push > finding.cutoff) * x)
    harm = np.zeros(len(x))
    for episode in episodes:
        during = slice(episode.start, episode.end)
        for departure in (each for each in episode.departures if each.column == name):
            if departure.aspect == "level":
                harm[during] = x[during].mean()
            elif (
                departure.aspect in ("spread", "oscillation")
                and departure.inside > departure.outside
            ):
                harm[during] = x[during] - x[during].mean()
    return harm if harm.any() else None


def _described(study: Study, trace: Trace) -> Origin:
    places = [study.arrangement.places[cell] for cell in trace.path]
    first, last = (study.cells_words([trace.path[end]]) for end in (0, -1))
    description = (
        f"Of the harmful variation in {last}, {trace.share:.0%} is already there in {first}"
    )
    if places[0].variable != places[-1].variable:
        description += f"; if {last} is adjusted in answer to that, it may be the remedy"
    return Origin(
        columns=[places[0].name],
        share=trace.share,
        path=[place.name for place in places],
        description=f"{description}.",
    )
