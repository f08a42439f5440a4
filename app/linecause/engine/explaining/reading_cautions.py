"""What was noticed while the data were read, carried into the result of their fit."""

from collections.abc import Sequence
from dataclasses import replace

from linecause.engine.schema.advice import Action
from linecause.engine.schema.result import Caution, Diagnosis
from linecause.engine.schema.wording import NO_ALL_CLEAR, counted

# A summary is read at a glance; the warnings hold the rest.
_MOST_IN_SUMMARY = 3


def with_reading_cautions(diagnosis: Diagnosis, cautions: Sequence[Caution]) -> Diagnosis:
    """A serious one says that data were left out or mismatched, where a cause may well lie."""
    serious = [caution for caution in cautions if caution.serious]
    summary, action = diagnosis.summary, diagnosis.action
    if serious and diagnosis.verdict == "no_cause_found":
        said = " ".join(caution.message for caution in serious[:_MOST_IN_SUMMARY])
        if rest := serious[_MOST_IN_SUMMARY:]:
            said += f" See {counted(len(rest), 'more such warning')}."
        action = Action(instruction=NO_ALL_CLEAR, worth="Put that right and fit again.")
        summary = f"{action.instruction} {action.worth} {said} In what was analysed: {summary}"
    others = (caution for caution in cautions if not caution.serious)
    warnings = [*serious, *diagnosis.warnings, *others]
    return replace(diagnosis, summary=summary, action=action, warnings=warnings)
