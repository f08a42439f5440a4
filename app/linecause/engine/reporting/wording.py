"""Numbers and names as they appear in sentences."""

import math
from collections.abc import Sequence

from linecause.engine.result import CellName
from linecause.engine.study import Study


def number(value: float, against: float | None = None) -> str:
    """Three significant digits of the value, or enough to show a tenth of `against`."""
    if value == 0:
        return "0"
    decimals = 2 - math.floor(math.log10(abs(value)))
    if against:
        decimals = max(decimals, 1 - math.floor(math.log10(abs(against))))
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))), 0), 14)}e}"
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(kind: str, names: Sequence[str]) -> str:
    """Bare numbers need their kind to be understood: "stages 3 and 5", but "F3 and F5"."""
    if not all(name.isdigit() for name in names):
        return listed(names)
    return f"{kind}{'s' * (len(names) > 1)} {listed(names)}"


def cell_words(cell: CellName) -> str:
    return f"{named('variable', [cell.variable])} at {named('stage', [cell.stage])}"


def cells_words(study: Study, cells: Sequence[int]) -> str:
    return listed([cell_words(study.cell_name(cell)) for cell in cells])


def counts_defects(study: Study) -> bool:
    """Whether quality is surely a rate of defects, and so reads best as a percentage."""
    quality = study.products.quality
    counted_out = study.response.dispersion == "one" or quality.trials is not None
    return counted_out and quality.higher_is != "better"


def quality_name(study: Study) -> str:
    return "the defect rate" if counts_defects(study) else study.products.quality.name


def quality_value(study: Study, value: float, change: float | None = None) -> str:
    if counts_defects(study):
        return f"{100 * value:.0f}%" if value >= 0.095 else f"{float(f'{100 * value:.2g}'):g}%"
    return number(value, change)


def reading_words(study: Study, cell: int, value: float) -> str:
    unit = study.products.units.get(study.cell_name(cell).variable)
    return number(value, study.cells.deviation[cell]) + (f" {unit}" if unit else "")


def sentence(text: str) -> str:
    """Capitalises our own opening word; a user's name for something keeps its case."""
    return text[0].upper() + text[1:] if f"{text} ".startswith(("the ", "quality ")) else text
