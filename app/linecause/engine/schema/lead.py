"""The part of a diagnosis that says what to check next."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Lead:
    """A column worth a look that is neither a cause nor a suspect."""

    columns: list[str]
    """The file's own headers. One that `may_follow_quality` is not among the result's `cells`."""
    description: str
    reason: str
    """Why it is no finding: `weak`, `drift`, `lots`, `groups`, `not_repeated`, `minor` or
    `may_follow_quality`. An open set."""
    chance: float | None = None
    """The probability that this is the one, supposing that one more recorded column acts on
    quality. None where that has no meaning, as for a column that may follow quality."""
