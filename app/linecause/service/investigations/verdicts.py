"""What a comparison of before and after comes to, and its words."""

from dataclasses import dataclass

import numpy as np

from linecause.engine import Diagnosis
from linecause.engine.advising.shifts import FEWEST_A_SIDE, FEWEST_LOTS, Shift
from linecause.engine.schema import wording
from linecause.service.investigations.schemas import Effect, ReadingMove
from linecause.service.investigations.what_if import voice_of


@dataclass(frozen=True)
class Outcome:
    verdict: Effect
    before: float
    after: float | None
    n_after: int
    shift: Shift | None
    expected: float | None
    more: int | None
    adjusted: bool


def judge(
    found: Shift | None, expected: float | None, diagnosis: Diagnosis, n_after: int
) -> tuple[Effect, int | None]:
    """The verdict, and how many more products it needs."""
    if found is None:
        return "too_early", FEWEST_A_SIDE - n_after if n_after < FEWEST_A_SIDE else None
    if found.clear:
        higher_is = diagnosis.data.higher_is or ("worse" if voice_of(diagnosis).defects else None)
        if diagnosis.data.target is not None:
            # What was compared is the distance from it.
            higher_is = "worse"
        if higher_is is None:
            return "changed", None
        return "improved" if (found.change > 0) == (higher_is == "better") else "worsened", None
    if expected and abs(expected - found.change) > found.margin:
        return "no_change", None
    return "too_early", found.more_needed(expected or found.change)


def summarise(outcome: Outcome, readings: list[ReadingMove], voice: wording.Voice) -> str:
    found = outcome.shift
    if found is None or outcome.after is None:
        return (
            f"Too early to tell, with {wording.counted(outcome.n_after, 'product')} inspected "
            f"since the change. It takes at least {FEWEST_A_SIDE}, and {FEWEST_LOTS} lots in all "
            "where there are lots, and usually many more."
        )

    def size(change: float) -> str:
        scale = 100 if voice.defects else 1
        decimals = int(np.clip(1 - np.floor(np.log10(scale * found.margin)), 0, 12))
        return f"{scale * change:+,.{decimals}f}".replace("-", "−")

    unit = " points" if voice.defects else ""
    was, now = (voice.value(each, found.margin) for each in (outcome.before, outcome.after))
    facts = wording.sentence(
        f"{voice.name} went from {was} to {now} ({wording.counted(outcome.n_after, 'product')} "
        f"since). Allowing for drift{' and the mix of products' * outcome.adjusted}, the step is "
        f"{size(found.change)}{unit} (95% interval "
        f"{size(found.change - found.margin)} to {size(found.change + found.margin)})."
    )
    moved = [each for each in readings if each.moved] or readings[:1]
    hoped = (
        f"the {size(outcome.expected)}{unit} expected" if outcome.expected else "a change so big"
    )
    lead = {
        "improved": "Quality improved.",
        "worsened": "Quality got worse.",
        "changed": "Quality changed.",
        "no_change": f"Quality did not clearly change, and {hoped} did not come.",
        "too_early": "Too early to tell.",
    }[outcome.verdict]
    end = ""
    if found.clear and readings and not any(each.moved for each in readings):
        end = "So something else may be behind it."
    elif outcome.more:
        end = f"About {outcome.more:,} more products would show {hoped}."
    elif outcome.verdict == "too_early":
        end = (
            f"More products alone will not show {hoped}: that takes a longer history before the "
            "change, or a trial that switches it on and off."
        )
    return " ".join([lead, facts, *(each.description for each in moved[:2]), end]).strip()
