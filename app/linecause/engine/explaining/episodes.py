"""Each stretch of bad quality as an episode: a cause's doing, or a list of what was different."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.episodes.detection import DetectedEpisode, TimeStructure
from linecause.engine.explaining.departures import describe_departure
from linecause.engine.explaining.findings import Described
from linecause.engine.explaining.periods import (
    inside,
    period_words,
    product_at,
    quality_in,
    time_at,
)
from linecause.engine.glm.regression import fit_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.episode import Departure, Episode
from linecause.engine.schema.products import Flags

# Causes account for an episode if they push this share of its excess on the link scale. Each of
# them is named that pushes this share of the largest push.
_ACCOUNTED, _A_PART = 0.5, 0.3


@dataclass(frozen=True)
class ReportedEpisode:
    episode: Episode
    stretch: DetectedEpisode

    @property
    def open(self) -> bool:
        """Whether no cause accounts for it."""
        return not self.episode.explained_by

    @property
    def suspects(self) -> list[Departure]:
        """Its departures that plainly changed, unless a cause accounts for it."""
        pairs = zip(self.episode.departures, self.stretch.moves, strict=False)
        return [departure for departure, move in pairs if self.open and move.is_suspect]


def report_episodes(
    study: Study, changes: TimeStructure, causes: list[Described]
) -> list[ReportedEpisode]:
    """The worst first."""
    rest = ~inside(study, changes.stretches)
    return [_reported(study, stretch, rest, causes) for stretch in changes.stretches if rest.any()]


def _reported(
    study: Study, stretch: DetectedEpisode, rest: Flags, causes: list[Described]
) -> ReportedEpisode:
    start, end, voice = stretch.start, stretch.end, study.voice
    departures = [describe_departure(study, stretch, move, rest) for move in stretch.moves]
    owners = _owners(study, stretch, rest, causes)
    if owners:
        pairs = zip(departures, stretch.moves, strict=True)
        departures = [each for each, move in pairs if move.is_suspect and each.column in owners]
    quality, usual = quality_in(study, slice(start, end)), quality_in(study, rest)
    now, otherwise = (voice.value(value, quality - usual) for value in (quality, usual))
    verb = "was" if voice.defects else "averaged"
    if end == study.records.n:
        verb = "has been" if voice.defects else "has averaged"
    description = (
        f"{wording.sentence(voice.name)} {verb} {now} "
        f"{period_words(study, start, end)} ({wording.counted(end - start, 'product')}), "
        f"against {otherwise} otherwise."
    )
    episode = Episode(
        start=start,
        end=end,
        n_products=end - start,
        first_product=product_at(study, start),
        last_product=product_at(study, end - 1),
        start_time=time_at(study, start),
        end_time=time_at(study, end - 1),
        ongoing=end == study.records.n,
        quality=quality,
        quality_outside=usual,
        description=description,
        explained_by=owners,
        departures=departures,
        changed_together=[study.arrangement.places[column].name for column in stretch.crowd]
        * (not owners),
    )
    return ReportedEpisode(episode, stretch)


def _owners(
    study: Study, stretch: DetectedEpisode, rest: Flags, causes: list[Described]
) -> list[str]:
    """The columns of the causes that account for the stretch."""
    if not causes:
        return []
    regression, during = study.regression, inside(study, [stretch])
    marked = regression.with_terms(during[:, None].astype(float))
    weights = regression.weights * (during | rest)
    excess = fit_terms(marked.z, marked.y, weights, marked.family, prior=marked.prior)[-1]
    totals = [cause.grouped.total / study.response.scale for cause in causes]
    pushes = np.array([t[during].mean() - t[rest].mean() for t in totals]) / (excess or 1.0)
    # A cause that is also what changed most plainly need not be the whole of it: its reading may
    # be a noisy measure of the trouble.
    first = {
        study.arrangement.places[move.signal.column].name
        for move in stretch.moves[:1]
        if move.is_suspect
    }
    counts = study.records.derived.items()
    first |= {name for name, column in counts if column.derivation.changed in first}
    leads = [bool(first & {*each.finding.columns, *each.finding.look_alikes}) for each in causes]
    owns = np.array(leads) & (pushes > 0)
    if pushes.sum() > _ACCOUNTED:
        owns |= pushes > _A_PART * pushes.max()
    order = [number for number in np.argsort(-pushes, kind="stable") if owns[number]]
    return list(dict.fromkeys(name for k in order for name in causes[k].finding.columns))
