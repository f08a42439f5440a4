"""The one way in which a file is refused."""

from collections.abc import Mapping, Sequence
from typing import Any

from app.engine.errors import InputError


class TableError(InputError):
    """A file or an array that cannot be read. The message names the cause and the place."""

    def __init__(
        self,
        code: str,
        message: str,
        *,
        row: int | None = None,
        column: str | None = None,
        layout: Mapping[str, Any] | None = None,
        choices: Sequence[str] = (),
    ) -> None:
        super().__init__(code, message)
        self.row = row
        """Counted from 1, as a spreadsheet shows it."""
        self.column = column
        self.layout = dict(layout or {})
        """A layout that would settle it: the keys that were sent, and a guess at the others."""
        self.choices = list(choices)
        """The values to choose from, where the refusal is about one key."""
        self.columns: list[str] = []
        """The file's columns, where reading got that far."""

    @property
    def too_large(self) -> bool:
        return self.code == "too_large"

    def details(self) -> dict[str, Any]:
        """Whichever of row, column, layout, choices and columns are known."""
        keys = ("row", "column", "layout", "choices", "columns")
        return {key: getattr(self, key) for key in keys if getattr(self, key)}


def quoted(text: object, width: int = 60) -> str:
    """A user's text, short and printable, for use in a message."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: width + 1])
    return f"'{shown[:width]}…'" if len(shown) > width else f"'{shown}'"


def listed(texts: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(quoted(text) for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
