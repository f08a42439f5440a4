"""The verdict in plain words: association and what to check next, never proof."""

from dataclasses import replace

import numpy as np

from linecause.engine.explaining.episodes import ReportedEpisode
from linecause.engine.explaining.origins import ASSUMES
from linecause.engine.explaining.periods import range_words
from linecause.engine.glm.families import inverse_link
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.advice import Action
from linecause.engine.schema.lead import Lead
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.kind import kind_of

# A test with a p-value up to this is too near to passing for an all-clear.
_NEAR_MISS = 0.2


def summarise(
    study: Study,
    result: Diagnosis,
    reported: list[ReportedEpisode],
    wanders: bool,
    adjusted: str | None,
) -> Diagnosis:
    """`reported` has the worst episode first, and `adjusted` tells of a weighty covariate.

    A cause's action needs its limits, so with a cause this is only what is to follow that.
    """
    action: Action | None = None
    parts: list[str] = []
    has_cause = any(finding.status == "cause" for finding in result.findings)
    # Beside a cause, its own episodes and the groups are left to their places in the result.
    apart = [] if has_cause else [f for f in result.findings if not kind_of(f).of_episode]
    if any(each.open or not has_cause for each in reported):
        action, parts = _episodes(study, result, reported, has_cause)
    elif apart:
        action = _on_groups(study)
    parts += [text for finding in apart for text in (finding.description, finding.caution or "")]
    if has_cause or action:
        # An episode's own sentences name what changed with time.
        reasons = ("weak", "minor", *["drift"] * bool(reported))
        for lead in [lead for lead in result.leads if lead.reason not in reasons][:1]:
            why = lead.description.rpartition(" It was held back ")[2]
            name = _lead_words(study, lead)
            parts.append(f"{name} goes with {study.voice.name} too, but was held back {why}")
    else:
        action, parts = _no_finding(study, result, adjusted)
        parts += [f"{wording.sentence(study.voice.name)} drifts {range_words(study)}."] * wanders
    opening = [action.instruction, action.worth] if action else []
    sentences = dict.fromkeys(filter(None, [*opening, *parts, adjusted]))
    return replace(result, action=action, summary=" ".join(sentences))


def _episodes(
    study: Study, result: Diagnosis, reported: list[ReportedEpisode], has_cause: bool
) -> tuple[Action | None, list[str]]:
    """The one that the first suspect comes from, or else the worst that needs explaining."""
    suspects = [finding for finding in result.findings if kind_of(finding).of_episode]
    first = suspects[0].columns[0] if suspects else None
    episode = max(
        reported,
        key=lambda t: (t.open, any(each.column == first for each in t.episode.departures)),
    ).episode
    parts = [episode.description]
    parts += [f"It is one of {len(reported)} such stretches."] * (len(reported) > 1)
    own = [each for each in episode.departures if any(each.column in f.columns for f in suspects)]
    columns = []
    crowd = (
        f"At least {len(episode.changed_together)} columns changed at that time, as with a change "
        "of product, material or set-up."
    ) * bool(episode.changed_together)
    if episode.explained_by:
        parts.append(f"That goes with {wording.listed(_words(study, episode.explained_by), 3)}.")
    elif not episode.departures:
        parts.append("No recorded column differed then.")
    elif not own:
        most = episode.departures[0]
        name = _words(study, [most.column])[0]
        parts.append(f"{name} differed most: it{most.description.removeprefix(name)}")
        parts.append(crowd or "It also moves like that at other times.")
    else:
        columns = [own[0].column]
        parts.append(f"In that time {own[0].description}")
        if others := _words(study, [each.column for each in own])[1:]:
            parts.append(f"{wording.listed(others, 2)} changed too.")
        origin = next(f.origin for f in suspects if own[0].column in f.columns)
        if origin and not has_cause:
            columns = origin.columns
            parts += [origin.description, ASSUMES]
        parts += [crowd, "Timing alone makes a suspect, not a cause."]
    if has_cause:
        return None, parts
    instruction = "Find out what happened on the line in one stretch of production."
    if columns:
        instruction = f"Check {_words(study, columns)[0]} first."
    return Action(instruction=instruction, worth=parts[0], columns=columns), parts[1:]


def _on_groups(study: Study) -> Action:
    return Action(
        instruction="Find out what sets the groups of products apart.",
        worth=f"{wording.sentence(study.voice.name)} differs between them, but no column is "
        "confirmed as the cause.",
    )


def _no_finding(study: Study, result: Diagnosis, adjusted: str | None) -> tuple[Action, list[str]]:
    """It is an all-clear only if no column was held back, and the test was nowhere near."""
    quality, leads = study.voice.name, result.leads
    more = "Collect more products and fit again."
    if result.test is None:
        worth = f"No variable and stage were steadily associated with {quality}."
        return Action(instruction=more, worth=worth), []
    if held := [lead for lead in leads if lead.reason != "weak"]:
        name = _lead_words(study, held[0])
        step = (
            f"If {name} is set or known beforehand, try it as a cause."
            if held[0].reason == "may_follow_quality"
            else f"Vary {name} on purpose in a trial."
        )
        worth = f"No cause is confirmed, but {name} goes with {quality}."
        return Action(instruction=step, worth=worth, columns=held[0].columns), [held[0].description]
    if result.test.p_value <= _NEAR_MISS and leads:
        name = _lead_words(study, leads[0])
        action = Action(
            instruction=f"Check {name} first.",
            worth=f"No column goes with {quality} clearly enough to be named, but {name} comes "
            "nearest.",
            columns=leads[0].columns,
        )
        return action, [leads[0].description, "More products may settle it."]
    if result.test.p_value <= _NEAR_MISS:
        worth = (
            f"{wording.sentence(quality)} may be associated with the readings, but no column "
            "stands out steadily enough to be named."
        )
        return Action(instruction=more, worth=worth), []
    action = Action(
        instruction="Check what the data leave out, or collect more products.",
        worth=f"Nothing {'else ' * bool(adjusted)}that was recorded is associated with {quality} "
        f"beyond what chance would give in these {result.data.n_products:,} products.",
    )
    nearest = [f"{_lead_words(study, lead)} came nearest." for lead in leads[:1]]
    return action, ["A weaker cause, or one that is not measured, may still be there.", *nearest]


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
