"""The part of a finding that says where its variation entered the line."""

from dataclasses import dataclass, field

from linecause.engine.schema.advice import WindowLimit


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where the harmful variation entered the line, if nothing unrecorded moves both readings."""

    columns: list[str]
    share: float
    """How much of the finding's variation is already there."""
    path: list[str] = field(default_factory=list)
    """The columns that carry it, in stage order, from the origin to the finding's own."""
    description: str = ""
    limit: WindowLimit | None = None
    """On the origin's own reading, where one holds up on products held out."""
    worth: str | None = None
    """What the products outside that `limit` were like, in one sentence."""
