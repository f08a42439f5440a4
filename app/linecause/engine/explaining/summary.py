"""The verdict in plain words: association and what to check next, never proof."""

import numpy as np

from linecause.engine.explaining.episodes import ReportedEpisode
from linecause.engine.explaining.periods import range_words
from linecause.engine.glm.families import inverse_link
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.episode import Departure
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.lead import Lead
from linecause.engine.schema.result import Diagnosis, Selection
from linecause.engine.terms.kind import kind_of

# A test with a p-value up to this is too near to passing for an all-clear.
_NEAR_MISS = 0.2
_ASSUMES = "That assumes that nothing unrecorded moves both."


def summarise(
    study: Study, result: Diagnosis, reported: list[ReportedEpisode], wanders: bool
) -> str:
    """`reported` has the worst episode first."""
    causes = [finding for finding in result.findings if finding.status == "cause"]
    parts = [_causes(study, result, causes)] if causes else []
    if reported:
        # Stretches that a cause keeps making, or that are only its wandering, come after it.
        alone = len(reported) == 1
        news = any(each.open or (alone and each.episode.departures) for each in reported)
        parts.insert(0 if news else len(parts), _episodes(study, result, reported))
    apart = [f for f in result.findings if f.status != "cause" and not kind_of(f).of_episode]
    parts += [f"{finding.description} {finding.caution}" for finding in apart]
    if not parts:
        drift = f"{wording.sentence(study.voice.name)} drifts {range_words(study)}. " * wanders
        return drift + _no_finding(study, result)
    # An episode's own sentences name what changed with time.
    reasons = ("weak", "minor", *["drift"] * bool(reported))
    for lead in [lead for lead in result.leads if lead.reason not in reasons][:1]:
        why = lead.description.rpartition(" It was held back ")[2]
        name = _lead_words(study, lead)
        parts.append(f"{name} goes with {study.voice.name} too, but was held back {why}")
    return " ".join(parts)


def _episodes(study: Study, result: Diagnosis, reported: list[ReportedEpisode]) -> str:
    """The one that the first suspect comes from, or else the worst that needs explaining."""
    suspects = [finding for finding in result.findings if kind_of(finding).of_episode]
    first = suspects[0].columns[0] if suspects else None
    lead = max(
        reported,
        key=lambda t: (t.open, any(each.column == first for each in t.episode.departures)),
    )
    episode = lead.episode
    opening = episode.description
    if len(reported) > 1:
        opening += f" It is one of {len(reported)} such stretches."
    if episode.explained_by:
        return f"{opening} That goes with {wording.listed(_words(study, episode.explained_by), 3)}."
    own = [each for each in episode.departures if any(each.column in f.columns for f in suspects)]
    crowd = (
        f" At least {len(episode.changed_together)} columns changed at that time, so check too for "
        "a change of product, material or set-up."
    ) * bool(episode.changed_together)
    if not episode.departures:
        return f"{opening} No recorded column differed then: check what else happened on the line."
    if not own:
        first = _words(study, [episode.departures[0].column])[0]
        doubt = (
            crowd or " It also moves like that at other times, so check what else happened then."
        )
        return (
            f"{opening} {first} differed most: {_after_name(episode.departures[0], first)}{doubt}"
        )
    names, origin = _words(study, [each.column for each in own]), suspects[0].origin
    others = f" {wording.listed(names[1:], 2)} changed too." * (len(own) > 1)
    where = f"Check {names[0]} first"
    if origin:
        where = f"{origin.description} {_ASSUMES} Check {_words(study, origin.columns)[0]} first"
    return (
        f"{opening} In that time {own[0].description}{others} {where}, and what else changed on "
        "the line then: timing alone makes a suspect, not a cause."
        f"{crowd}"
    )


def _after_name(departure: Departure, name: str) -> str:
    return f"it{departure.description.removeprefix(name)}"


def _causes(study: Study, result: Diagnosis, causes: list[Finding]) -> str:
    top, first = causes[0], _words(study, causes[0].columns)
    names = _words(study, [name for finding in causes[1:] for name in finding.columns])
    others, rest = [name for name in names if name not in first], ""
    if not _named(result.stages):
        rest = " Other stages could as well be the place."
    elif not _named(result.variables):
        rest = " Other variables there could as well be the one."
    elif others:
        rest = f" {wording.sentence(study.voice.name)} also goes with {wording.listed(others, 3)}."
    check = kind_of(top).to_check(wording.listed(first, 3))
    check += " and its look-alikes" * bool(top.look_alikes)
    if top.origin:
        rest += f" {top.origin.description} {_ASSUMES}"
        check = wording.listed(_words(study, top.origin.columns))
    return (
        f"{top.description}{rest} Check {check} first, and confirm the association "
        f"with a trial before changing the process.{f' {top.caution}' if top.caution else ''}"
    )


def _no_finding(study: Study, result: Diagnosis) -> str:
    """It is an all-clear only if no column was held back, and the test was nowhere near."""
    quality, leads = study.voice.name, result.leads
    if result.test is None:
        return f"No variable and stage were steadily associated with {quality}."
    if held := [lead for lead in leads if lead.reason != "weak"]:
        name = _lead_words(study, held[0])
        step = (
            f"If {name} is set or known beforehand, try it as a cause."
            if held[0].reason == "may_follow_quality"
            else f"To settle it, vary {name} on purpose in a trial."
        )
        return (
            f"No cause is confirmed, but {name} goes with {quality}. {held[0].description} {step}"
        )
    if result.test.p_value <= _NEAR_MISS and leads:
        return (
            f"No column goes with {quality} clearly enough to be named, but "
            f"{_lead_words(study, leads[0])} comes nearest. {leads[0].description} Check it first, "
            "or collect more products and fit again."
        )
    if result.test.p_value <= _NEAR_MISS:
        return (
            f"{wording.sentence(quality)} may be associated with the readings, but no column "
            "stands out steadily enough to be named. Collect more products and fit again."
        )
    nearest = f" {_lead_words(study, leads[0])} came nearest: check it first." if leads else ""
    return (
        f"Nothing that was recorded is associated with {quality} beyond what chance would give in "
        f"these {result.data.n_products:,} products. A weaker cause, or one that is not measured, "
        f"may still be there: check what the data leave out, or collect more products.{nearest}"
    )


def _lead_words(study: Study, lead: Lead) -> str:
    judged = lead.columns[0] in study.arrangement.numbers and lead.reason != "may_follow_quality"
    return wording.listed(_words(study, lead.columns) if judged else lead.columns, 2)


def describe_detectable(study: Study, effect: float, mean: float) -> str:
    """`effect` is on the link scale, per standard deviation of a cell."""
    link = study.regression.family.link
    if link == "identity":
        change = f"by {wording.number(effect)}"
    else:
        start = np.log(mean / (1 - mean)) if link == "logit" else np.log(mean)
        moved = float(inverse_link(link, np.array(start + effect)))
        before, after = (study.voice.value(v, moved - mean) for v in (mean, moved))
        change = f"from {before} to {after}"
    return (
        f"A single reading that moves {study.voice.name} {change} per standard deviation "
        "would be found four times in five; a smaller effect could well be missed."
    )


def _words(study: Study, names: list[str]) -> list[str]:
    return [wording.place_words(study.records.place(name)) for name in dict.fromkeys(names)]


def _named(selections: list[Selection]) -> list[str]:
    ranked = sorted(selections, key=lambda selection: -selection.importance)
    return [selection.name for selection in ranked if selection.crucial]
