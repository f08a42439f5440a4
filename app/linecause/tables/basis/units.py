"""Whether two ways of writing a unit mean the same one."""

import re
import unicodedata
from collections.abc import Iterable

from linecause.tables.basis.errors import TableError, quoted

_SPELLINGS = {"sec": "s", "hr": "h", "inch": "in", "lbs": "lb", "1/min": "rpm", "lpm": "l/min"}


def check_unit(name: str, unit: str | None, wanted: str | None) -> None:
    """Refuses a change of unit. A column that states none is taken to be in the dataset's."""
    if unit and wanted and unit != wanted and _plain(unit) != _plain(wanted):
        raise TableError(
            "unit_changed",
            f"{quoted(name)} is in {quoted(unit)}, but the dataset has it in {quoted(wanted)}. "
            f"Nothing is converted: send it in {quoted(wanted)}.",
            column=name,
        )


def distinct_units(units: Iterable[str]) -> list[str]:
    return list({_plain(unit): unit for unit in units}.values())


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u")
    unit = re.sub(r"[\s^·*._°]|(?i:deg(rees?)?)", "", unit) or "°"
    # Letter case is forgiven, except where it is all that tells mega from milli.
    if re.fullmatch(r"m(Pa|W|N|V|J|Hz)", unit):
        return unit
    return _SPELLINGS.get(unit.casefold(), unit.casefold())
