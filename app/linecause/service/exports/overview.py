"""What a reader is told first, in the same words in the terminal, a notebook and the workbook."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from linecause.engine.schema.advice import OperatingWindow, Statement, WindowLimit
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.wording import Voice, counted, listed, number

CONFIRM = "These are associations: confirm them in a trial before changing the process."


def headline(diagnosis: Diagnosis) -> tuple[str, str]:
    """What to do, and what the summary adds that no statement says.

    A summary that does not open with the action is kept whole: it was stored without one, or a
    warning that it is no all-clear was put before it.
    """
    action, summary = diagnosis.action, diagnosis.summary
    opening = f"{action.instruction} {action.worth}".strip() if action else ""
    if not opening or not summary.startswith(opening):
        return summary, ""
    return opening, "" if statements(diagnosis) else summary.removeprefix(opening).strip()


def statements(diagnosis: Diagnosis) -> list[Statement]:
    """Each with its findings' reservations. A result stored without them gets one a cause."""
    findings = diagnosis.findings
    told = diagnosis.statements or [
        Statement(
            title=listed(finding.columns, 2),
            description=finding.description,
            findings=[place],
            columns=finding.columns,
            explained=finding.explained,
        )
        for place, finding in enumerate(findings)
        if finding.status == "cause"
    ]
    return [
        replace(each, description=_with_reservations(each, [findings[i] for i in each.findings]))
        for each in told
    ]


def _with_reservations(statement: Statement, findings: list[Finding]) -> str:
    origin = findings[0].origin
    twins = [name for f in findings for name in f.look_alikes if name not in statement.columns]
    return _once(
        statement.description,
        [
            origin.description if origin else None,
            f"It cannot be told from {listed([*dict.fromkeys(twins)], 2)}." if twins else None,
            *(finding.caution for finding in findings),
        ],
    )


def _once(text: str, additions: Iterable[str | None]) -> str:
    for addition in additions:
        if addition and addition not in text:
            text += f" {addition}"
    return text


def suspects(diagnosis: Diagnosis) -> list[Finding]:
    """Without a description that the headline has already."""
    said = " ".join(headline(diagnosis))
    return [
        replace(finding, description="As above.") if finding.description in said else finding
        for finding in diagnosis.findings
        if finding.status == "suspect"
    ]


def minor_words(minor: list[Statement]) -> str:
    share = share_words(sum(each.explained for each in minor))
    verb = "explains" if len(minor) == 1 else "together explain"
    names = "; ".join(each.title for each in minor[:3]) + "; …" * (len(minor) > 3)
    return f"{counted(len(minor), 'smaller cause')} {verb} {share} ({names})."


def share_words(share: float) -> str:
    return f"{share:.0%}" if share > 0.005 else "<1%"


def voice_of(diagnosis: Diagnosis) -> Voice:
    """Only what was counted reads as a rate of defects: 0.19 may as well be millimetres."""
    data, family = diagnosis.data, diagnosis.model.family
    total = data.mean_quality * data.n_products
    is_counted = family == "binomial" or (
        family == "bernoulli" and abs(total - round(total)) < 1e-6
    )
    return Voice(data.quality, is_counted and data.higher_is != "better")


def limits(diagnosis: Diagnosis) -> list[str]:
    window = diagnosis.operating_window
    texts = [_limit_words(limit) for limit in window.limits] if window else []
    return [text[0].upper() + text[1:] for text in texts]


def _limit_words(limit: WindowLimit) -> str:
    if limit.description:
        return limit.description
    if limit.avoid:
        return f"avoid {limit.column} {', '.join(limit.avoid)}"
    ends = (("at or above", limit.low), ("at or below", limit.high))
    bounds = " and ".join(f"{side} {end:.10g}" for side, end in ends if end is not None)
    return f"keep {limit.column} {bounds}".strip()


def worth(diagnosis: Diagnosis) -> str:
    """What holding the limits gives, and the capability where there is a specification."""
    window = diagnosis.operating_window
    parts = [*_gain(window, voice_of(diagnosis))] if window else []
    if (today := diagnosis.data.ppk) is not None:
        line = f"Ppk is {today:.2f} today"
        if window and window.ppk_inside is not None:
            line += f", and {window.ppk_inside:.2f} inside the limits"
        if window and window.ppk_inside_held_out is not None:
            line += f" (expect {window.ppk_inside_held_out:.2f} on new products)"
        parts.append(f"{line}.")
    return " ".join(parts)


def _gain(window: OperatingWindow, voice: Voice) -> Iterator[str]:
    yield f"{window.n_inside:,} of {window.n_products:,} products are already inside."
    if off := window.off_target:
        interval = off.interval_inside
        inside, outside, low, high = map(
            number, (off.inside, off.outside, interval.low, interval.high)
        )
        yield f"There {voice.quality} is typically {inside} off target, against {outside} outside."
    else:
        interval, change = window.interval_inside, window.quality_outside - window.quality_inside
        inside, outside, low, high = (
            voice.value(value, abs(change))
            for value in (
                window.quality_inside,
                window.quality_outside,
                interval.low,
                interval.high,
            )
        )
        yield f"{voice.subject} {inside} there, against {outside} outside."
    yield f"Expect {low} to {high} on new products inside."
