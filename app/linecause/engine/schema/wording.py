"""Numbers and names as they appear in sentences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from linecause.engine.schema.products import Place, cell_name
from linecause.engine.schema.result import CellName

NO_ALL_CLEAR = "This is no all-clear: some of the data were left out or may be mismatched."
"""Opens the summary of a fit that found no cause in data that were read with a serious warning."""


def number(value: float, against: float | None = None) -> str:
    """Three significant digits of the value, or enough to show a tenth of `against`."""
    if abs(value) <= 1e-9 * abs(against or 0):
        return "0"
    decimals = 2 - math.floor(math.log10(abs(value)))
    if against:
        decimals = max(decimals, 1 - math.floor(math.log10(abs(against))))
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))), 0), 14)}e}"
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def listed(names: Sequence[str], most: int = 4, last: str = "and") -> str:
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else list(names)
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(kind: str, names: Sequence[str]) -> str:
    """Bare numbers need their kind to be understood: "stages 3 and 5", but "F3 and F5"."""
    if not all(name.isdigit() for name in names):
        return listed(names)
    return f"{kind}{'s' * (len(names) > 1)} {listed(names)}"


def cell_words(cell: CellName | Place) -> str:
    if not cell.stage:
        return cell.variable
    return f"{named('variable', [cell.variable])} at {named('stage', [cell.stage])}"


def place_words(place: Place) -> str:
    """The file's own header, if the column has one."""
    return cell_words(place) if place.name == cell_name(place.variable, place.stage) else place.name


@dataclass(frozen=True)
class Voice:
    """How quality is spoken of."""

    quality: str
    defects: bool
    """Whether it is surely a rate of defects, and so reads best as a percentage."""

    @property
    def name(self) -> str:
        return "the defect rate" if self.defects else self.quality

    @property
    def subject(self) -> str:
        return "Defects are" if self.defects else sentence(f"{self.quality} averages")

    def value(self, value: float, change: float | None = None) -> str:
        if not self.defects:
            return number(value, change)
        return f"{100 * value:.0f}%" if value >= 0.095 else f"{float(f'{100 * value:.2g}'):g}%"


def sentence(text: str) -> str:
    """Capitalises our own opening word; a user's name for something keeps its case."""
    return text[0].upper() + text[1:] if f"{text} ".startswith(("the ", "quality ")) else text
