"""A lead in the engineer's words, and the refit that could settle it."""

from dataclasses import dataclass
from typing import Literal

from linecause.engine.schema.lead import Lead
from linecause.engine.schema.products import RowOrder
from linecause.engine.schema.result import Diagnosis

TITLE = "Worth a look"
STANDING = "These are leads, not causes."
CHANCE_MEANS = (
    "The chance supposes that one more recorded column acts on quality. There may be none."
)
_REASONS = {
    "weak": "Weak evidence",
    "drift": "May be drift",
    "lots": "May be the lots",
    "groups": "May be the product mix",
    "not_repeated": "Did not repeat",
    "minor": "Adds little",
    "may_follow_quality": "May follow quality",
}

Retry = Literal["try_as_cause", "row_order"]
"""The key of a question that lifts what held a lead back."""


@dataclass(frozen=True)
class ShownLead:
    lead: Lead
    reason: str
    chance: str
    """Empty where it has no meaning."""
    retry: Retry | None

    @property
    def held_back(self) -> bool:
        """Whether it does go with quality, and a safeguard is why it is no cause."""
        return self.lead.reason != "weak"


def show_leads(diagnosis: Diagnosis, stated_order: RowOrder | None = None) -> list[ShownLead]:
    """`stated_order` is what the user said of the order of the rows."""
    data = diagnosis.data
    order_assumed = data.order == "file" and data.in_time_order and stated_order is None
    retries: dict[str, Retry | None] = {
        "may_follow_quality": "try_as_cause",
        "drift": "row_order" if order_assumed else None,
    }
    return [
        ShownLead(
            lead,
            _REASONS.get(lead.reason) or lead.reason.replace("_", " ").capitalize(),
            chance_words(lead.chance),
            retries.get(lead.reason),
        )
        for lead in diagnosis.leads
    ]


def chance_words(chance: float | None) -> str:
    """In tenths, which is as finely as it is calibrated."""
    if chance is None:
        return ""
    tenths = round(10 * chance)
    return {0: "under 1 in 10", 10: "over 9 in 10"}.get(tenths, f"about {tenths} in 10")
