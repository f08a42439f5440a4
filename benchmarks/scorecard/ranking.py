"""Judges the order in which a diagnosis names columns, and the chances that its leads state."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from benchmarks.scorecard.rows import FrameLine, Measure
from linecause.engine import Diagnosis

THIRDS = ("0–1/3", "1/3–2/3", "2/3–1")


def _leads(result: Diagnosis | None) -> Sequence[Any]:
    """Releases that have no leads can be scored too."""
    return getattr(result, "leads", ())


def names_of(result: Diagnosis) -> list[str]:
    """The columns of the findings and then of the leads, without repeats."""
    entries = [*result.findings, *_leads(result)]
    return list(dict.fromkeys(name for each in entries for name in each.columns))


def first_names(_: Any, result: Diagnosis) -> str:
    return "got " + (", ".join(names_of(result)[:5]) or "no name")


def _in_third(third: int, result: Diagnosis | None) -> list[Any]:
    """A chance supposes one more cause, which holds for certain only where nothing was found."""
    stated = [each for each in _leads(result) if each.chance is not None and not result.findings]
    return [each for each in stated if min(int(3 * each.chance), 2) == third]


def _count(third: int, _: FrameLine, result: Diagnosis | None) -> int:
    return len(_in_third(third, result))


def _stated(third: int, _: FrameLine, result: Diagnosis) -> float:
    return sum(each.chance for each in _in_third(third, result))


def _observed(third: int, line: FrameLine, result: Diagnosis) -> int:
    return sum(not line.columns.isdisjoint(each.columns) for each in _in_third(third, result))


IN_THREE = Measure(
    "among the first three names",
    lambda line, result: not line.columns.isdisjoint(names_of(result)[:3]),
    "higher",
)
FIRST_NAME = Measure("first name", lambda line, r: names_of(r)[:1] == [line.column], "higher")
CALIBRATION = tuple(
    Measure(
        f"chance {span}: {word}", partial(of, third), None, "share", among=partial(_count, third)
    )
    for third, span in enumerate(THIRDS)
    for word, of in [("stated", _stated), ("observed", _observed)]
)
