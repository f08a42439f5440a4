"""Findings with the origin of their readings' harmful variation."""

from dataclasses import replace

from linecause.engine.explaining.findings import harm_sign
from linecause.engine.explaining.tracing import Trace, Tracer
from linecause.engine.preparing.study import Study
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.origin import Origin
from linecause.engine.terms.kind import kind_of

ASSUMES = "That assumes that nothing unrecorded moves both."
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
    kind, numbers = kind_of(finding), study.arrangement.numbers
    if finding.lag:
        return None
    push = kind.harm(finding, study.records, harm_sign(study.products.quality))
    own = [numbers[name] for name in finding.columns]
    for name in kind.traced_columns(finding, study.records):
        reading = study.cells.x[:, numbers[name]]
        harm = kind.harmful_variation(name, reading, push > finding.cutoff, episodes)
        trace = tracer.trace(numbers[name], harm) if harm.any() else None
        if trace and trace.share >= _LEAST_SHARE and trace.path[0] not in own:
            return _described(study, trace)
    return None


def _described(study: Study, trace: Trace) -> Origin:
    places = [study.arrangement.places[cell] for cell in trace.path]
    first, last = (study.cells_words([trace.path[end]]) for end in (0, -1))
    description = (
        f"Of the harmful variation in {last}, {trace.share:.0%} is already there in {first}"
    )
    if places[0].variable != places[-1].variable:
        description += f". So {last} may only be reacting to it, as a controller would"
    return Origin(
        columns=[places[0].name],
        share=trace.share,
        path=[place.name for place in places],
        description=f"{description}.",
    )
