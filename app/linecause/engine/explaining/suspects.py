"""The columns that differed in episodes that no cause accounts for."""

import numpy as np

from linecause.engine.explaining.episodes import ReportedEpisode
from linecause.engine.explaining.periods import inside, level_words, period_words, time_at
from linecause.engine.glm.regression import fit_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.episode import Departure, Episode
from linecause.engine.schema.findings import Finding, Slice
from linecause.engine.schema.result import Suspect
from linecause.engine.terms.kinds.episode import InEpisode

Sightings = list[tuple[ReportedEpisode, Departure]]


def find_suspects(
    study: Study, reported: list[ReportedEpisode], taken: set[str]
) -> list[tuple[Finding, Suspect]]:
    """The likeliest first, without the columns that are `taken` as causes."""
    seen: dict[str, Sightings] = {}
    for each in reported:
        for departure in each.suspects:
            if departure.column not in taken:
                seen.setdefault(departure.column, []).append((each, departure))
    n_outside = int((~inside(study, [each.stretch for each in reported])).sum())
    findings = [_finding(study, own, n_outside) for own in seen.values()]
    return [
        (finding, _suspect(study, *seen[finding.columns[0]][0]))
        for finding in sorted(findings, key=lambda finding: -finding.explained)
    ]


def _finding(study: Study, sightings: Sightings, n_outside: int) -> Finding:
    worst, departure = sightings[0]
    episodes = sorted((each.episode for each, _ in sightings), key=lambda episode: episode.start)
    more = len(sightings) - 1
    again = f" It also differed in {wording.counted(more, 'other such episode')}." * bool(more)
    outside = Slice(
        labels=["otherwise"],
        n_products=n_outside,
        quality=worst.episode.quality_outside,
        flagged=False,
    )
    return Finding(
        kind=InEpisode.name,
        status="suspect",
        columns=[departure.column],
        description=f"While {level_words(study, worst.episode)}, {departure.description}{again}",
        selection_rate=0.0,
        explained=_explained(study, sightings),
        axes=["period"],
        slices=[*(_slice(study, episode) for episode in episodes), outside],
    )


def _slice(study: Study, episode: Episode) -> Slice:
    return Slice(
        labels=[period_words(study, episode.start, episode.end)],
        n_products=episode.n_products,
        quality=episode.quality,
        flagged=True,
    )


def _explained(study: Study, sightings: Sightings) -> float:
    """By the episodes themselves, so that the suspects of one keep their order."""
    regression = study.regression
    marks = np.column_stack([inside(study, [each.stretch]) for each, _ in sightings]).astype(float)
    model = regression.with_terms(marks)
    fitted = fit_terms(model.z, model.y, model.weights, model.family, prior=model.prior)
    left = 2 * np.mean(model.weights * model.family.loss(model.y, model.z @ fitted)[0])
    return float(max(1 - left / regression.null_deviance, 0.0))


def _suspect(study: Study, reported: ReportedEpisode, departure: Departure) -> Suspect:
    """In the released shape, which knows only steps in a mean: the episode's first edge."""
    episode, cell = reported.episode, study.arrangement.numbers[departure.column]
    before, after = departure.outside, departure.inside
    if departure.aspect in ("category", "missing"):
        share = before + (after - before) * episode.n_products / study.records.n
        deviation = float(np.sqrt(share * (1 - share))) or 1.0
    else:
        cells, during = study.cells, inside(study, [reported.stretch])
        deviation = float(cells.deviation[cell])
        if departure.aspect != "level":
            means = (cells.x[part, cell].mean() for part in (~during, during))
            before, after = (float(cells.centre[cell] + cells.scale[cell] * m) for m in means)
    if not episode.start:
        before, after = after, before
    name, position = study.cell_name(cell), episode.start or episode.end
    return Suspect(
        variable=name.variable,
        stage=name.stage,
        before=before,
        after=after,
        shift=(after - before) / deviation,
        position=position,
        time=time_at(study, position),
        reason=f"{episode.description} In that time {departure.description} Timing alone cannot "
        "tell it from anything else that changed then.",
    )
