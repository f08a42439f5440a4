"""Each lead as observed quality, with the reason that held it back."""

from collections.abc import Sequence, Set

import numpy as np

from linecause.engine.explaining.episodes import ReportedEpisode
from linecause.engine.explaining.findings import display_of
from linecause.engine.explaining.periods import level_words
from linecause.engine.inference.guessed_outcomes import Association
from linecause.engine.inference.leads import MOST_LEADS, RankedTerm
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.findings import Push
from linecause.engine.schema.lead import Lead
from linecause.engine.terms.candidates import FEWEST
from linecause.engine.terms.factors import total_push
from linecause.engine.terms.fitted import term_column
from linecause.engine.terms.kind import TERM_KINDS
from linecause.engine.terms.kinds.spread import Scatter

_WHY = {
    "weak": "That could be chance.",
    "drift": "It was held back because both it and quality drift, so the match may be a "
    "coincidence.",
    "lots": "It was held back because whole lots differ, and there are too few to tell why.",
    "groups": "It was held back because it shows only between groups of products, and not "
    "within them.",
    "minor": "It was held back because it adds little to the causes, or shows only beside them.",
    "not_repeated": "It was held back because it did not repeat in other periods or lots.",
}
_TIMING = "It was held back because anything else that changed then would fit as well."
_MOST_OUTCOMES = 3


def describe_leads(
    study: Study,
    outcomes: Sequence[Association],
    episodes: Sequence[ReportedEpisode],
    ranked: Sequence[RankedTerm],
    taken: Set[str],
) -> list[Lead]:
    """Guessed outcomes, then what differed most in an open episode, then the likeliest terms."""
    leads = [_of_outcome(study, each) for each in outcomes[:_MOST_OUTCOMES]]
    of_terms = [_of_term(study, each) for each in ranked]
    chances = {lead.columns[0]: lead.chance for lead in of_terms if len(lead.columns) == 1}
    for episode in [each.episode for each in episodes if each.open][:1]:
        leads += [
            Lead(
                columns=[each.column],
                description=f"While {level_words(study, episode)}, {each.description} {_TIMING}",
                reason="drift",
                chance=chances.get(each.column),
            )
            for each in episode.departures[:2]
            if each.column not in taken
        ]
    listed = [lead.columns for lead in leads]
    return [*leads, *(lead for lead in of_terms if lead.columns not in listed)][:MOST_LEADS]


def scatter_lead(scatter: Scatter) -> Lead:
    finding, reason = scatter.finding, scatter.evidence.held_back or "not_repeated"
    description = f"{finding.description} {_WHY[reason]}"
    return Lead(columns=finding.columns, description=description, reason=reason)


def _of_term(study: Study, ranked: RankedTerm) -> Lead:
    term, records = ranked.term, study.records
    column = term_column(term, records)
    size = ranked.coefficient * study.response.scale / column.unit or 1e-300
    push = Push(factors=term.factors, coefficient=size, mean=column.mean)
    shown = display_of(study, term.kind, [push], total_push([push], records))[1]
    return Lead(
        columns=TERM_KINDS[term.kind].named(term, records),
        description=f"{shown.description} {_WHY[ranked.reason]}",
        reason=ranked.reason,
        chance=ranked.chance,
    )


def _of_outcome(study: Study, association: Association) -> Lead:
    name, bands, voice = association.name, association.bands, study.voice
    values, (quality, weights) = study.products.outcomes[name], observed(study.products.quality)
    sizes = np.bincount(bands + 1)
    usable = np.flatnonzero(sizes >= min(FEWEST, np.sort(sizes)[-2]))
    means = (
        np.bincount(bands + 1, quality * weights)[usable] / np.bincount(bands + 1, weights)[usable]
    )

    def where(place: int, name: str) -> str:
        own = values[bands + 1 == usable[place]]
        mean = voice.value(float(means[place]), float(np.ptp(means)))
        if not usable[place] or values.dtype.kind == "U":
            return f"{mean} where {name} is {own[0] if usable[place] else 'blank'}"
        spread = float(np.nanstd(values.astype(float)))
        ends = dict.fromkeys(wording.number(float(end), spread) for end in (own.min(), own.max()))
        return f"{mean} where {name} is {' to '.join(ends)}"

    description = (
        f"{voice.subject} {where(int(means.argmax()), name)} and "
        f"{where(int(means.argmin()), 'it')}. It was held back because "
        f"{study.products.guessed_outcomes[name]}."
    )
    return Lead(columns=[name], description=description, reason="may_follow_quality")
