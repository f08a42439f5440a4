"""The one way in which a file is refused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from linecause.engine.schema.errors import InputError


@dataclass
class Contents:
    """What a file offers to choose from, as far as reading got."""

    columns: list[str] = field(default_factory=list)
    quality_columns: list[str] = field(default_factory=list)
    """The columns of the quality file."""
    sheets: list[str] = field(default_factory=list)
    quality_values: list[str] = field(default_factory=list)
    """The classes of a text quality, the commonest first."""


class TableError(InputError):
    """A file or an array that cannot be read. The message names the cause and the place."""

    def __init__(
        self,
        code: str,
        message: str,
        *,
        row: int | None = None,
        column: str | None = None,
        key: str | None = None,
        layout: Mapping[str, Any] | None = None,
        choices: Sequence[str] = (),
    ) -> None:
        super().__init__(code, message)
        self.row = row
        """Counted from 1, as a spreadsheet shows it."""
        self.column = column
        self.key = key or next(iter(layout or ()), None)
        """The layout key that it concerns."""
        self.layout = dict(layout or {})
        """A layout that would settle it: the keys that were sent, and a guess at the others."""
        self.choices = list(choices)
        """The values to choose from, where the refusal is about one key."""
        self.contents = Contents()

    @property
    def too_large(self) -> bool:
        return self.code == "too_large"

    def details(self) -> dict[str, Any]:
        """Whichever of row, column, key, layout, choices and columns are known."""
        keys = ("row", "column", "key", "layout", "choices")
        known = {key: getattr(self, key) for key in keys} | {"columns": self.contents.columns}
        return {key: value for key, value in known.items() if value}


def quoted(text: object, width: int = 60) -> str:
    """A user's text, short and printable, for use in a message."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: width + 1])
    return f"'{shown[:width]}…'" if len(shown) > width else f"'{shown}'"


def listed(texts: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(quoted(text) for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
