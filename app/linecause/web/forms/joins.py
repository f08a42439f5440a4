"""The corrections to how several tables are joined, as controls.

Only what the user has corrected is sent to the reader. Earlier corrections travel in the hidden
field `joins`, and a control counts when it is touched. Its key is `joins.FIELD.PLACE.TABLE`.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from linecause.tables.basis.layout_keys import Join
from linecause.tables.basis.outcome import JoinReport
from linecause.web.forms.control import Answers, Control, as_number, choices
from linecause.web.joins import HOWS

_DETECT = "Automatic"
_BY_ID = ("id", "parent", "quality", "unmatched")
_BY_TIME = ("window", "before", "held", "unmatched")
_LABELS = {
    "how": "It holds",
    "to": "Under the table",
    "key": "Its key",
    "to_key": "Matches the column",
    "variable": "Column of tests or tags",
    "value": "Column of their values",
    "time": "Its time",
    "clock_offset": "Hours to add to its time",
}
_WINDOW = {"start": "Read from", "end": "Read until", "stage": "Call that stage"}
_MOST_WINDOWS = 100
# Each table's controls list the columns of all, so the page would grow with their square.
_MOST_TABLES = 40


def chosen_joins(answers: Answers) -> list[dict[str, Any]]:
    joins = {join["table"]: join for join in _earlier(answers)}
    parts = (key.split(".", 3) for key in answers.get("touched", ()))
    touched = [(each[1], each[3]) for each in parts if len(each) == 4 and each[0] == "joins"]
    # What was corrected for one way of joining does not hold for another.
    joins |= {table: {"table": table} for field, table in touched if field == "how"}
    for field, table in touched:
        join = joins.setdefault(table, {"table": table})
        given = [text for place in (0, 1) if (text := _answer(answers, field, place, table))]
        if field in _WINDOW:
            join["windows"] = list(_windows(answers, table))
        elif field in ("key", "to_key"):
            join[field] = given
        elif field in _LABELS:
            join[field] = given and (as_number(given[0]) if field == "clock_offset" else given[0])
    stated = ({k: v for k, v in join.items() if v not in ([], None)} for join in joins.values())
    return [join for join in stated if len(join) > 1]


def controls_for_reports(reports: list[JoinReport]) -> dict[str, list[Control]]:
    """By table: what was used, with all that could be."""
    joins = [report.join for report in sorted(reports, key=lambda report: not report.serious)]
    return {join.table: list(_controls(join, joins)) for join in joins[:_MOST_TABLES]}


def controls_for_refusal(chosen: Any) -> dict[str, list[Control]]:
    """The corrections themselves, so that the one that was refused can be taken back."""
    controls = {}
    for keys in _entries(chosen):
        try:
            join = Join.model_validate(keys)
        except ValueError:
            join = Join(table=keys["table"][:500].replace("\0", " "))
        shown = _controls(join, [join], every=True)
        controls[join.table] = [c for c in shown if c.values or c.key.startswith("joins.how.")]
    return controls


def describe(joins: Any) -> str:
    """Such as: oven (its key: Charge)."""
    return ", ".join(
        f"{join['table']} ({'; '.join(_said(join))})".removesuffix(" ()")
        for join in _entries(joins)
    )


def _said(join: Mapping[str, Any]) -> Iterator[str]:
    for field, label in _LABELS.items():
        if (value := join.get(field)) is not None:
            text = " + ".join(map(str, value)) if isinstance(value, list) else str(value)
            yield HOWS.get(text, text) if field == "how" else f"{label.lower()}: {text}"


def _controls(join: Join, joins: list[Join], every: bool = False) -> Iterator[Control]:
    def choice(field: str, value: str | None, offered: Iterable[str], place: int = 0) -> Control:
        values = [value] if value else []
        label = (_LABELS | _WINDOW)[field]
        if place:
            label += f" ({place + 1})"
        blank = "None" if place else _DETECT
        key, options = _key(field, place, join.table), choices(*offered, *values)
        return Control(key, label, "choice", options=options, blank=blank, values=values)

    others = sorted(
        (each for each in joins if each is not join),
        key=lambda each: (each.table != join.to, each.how != "products"),
    )
    own, theirs = join.columns or [], [name for each in others for name in each.columns or ()]
    hows = {how: words for how, words in HOWS.items() if how != "unmatched"}
    yield Control(
        _key("how", 0, join.table),
        _LABELS["how"],
        "choice",
        options=hows,
        blank=_DETECT,
        values=[join.how] if join.how in hows else [],
    )
    if every or join.how == "stack":
        yield choice("to", join.to, (each.table for each in others))
    if every or join.how in _BY_ID:
        for place in (0, 1):
            yield choice("key", _at(join.key, place), own, place)
            yield choice("to_key", _at(join.to_key, place), theirs, place)
    if join.how not in ("ignore", "stack") or every:
        yield choice("variable", join.variable, own)
        yield choice("value", join.value, own)
    if every or join.how in _BY_TIME:
        yield choice("time", join.time, own)
        hours = [] if join.clock_offset is None else [f"{join.clock_offset:g}"]
        key = _key("clock_offset", 0, join.table)
        yield Control(key, _LABELS["clock_offset"], "number", blank=_DETECT, values=hours)
    if every or join.how in ("window", "unmatched"):
        for place, window in enumerate([*(join.windows or ()), None]):
            yield choice("start", window and window.start, theirs, place)
            yield choice("end", window and window.end, theirs, place)
            if window and window.stage:
                key = _key("stage", place, join.table)
                yield Control(key, _WINDOW["stage"], "text", values=[window.stage])


def _windows(answers: Answers, table: str) -> Iterator[dict[str, str]]:
    for place in range(_MOST_WINDOWS):
        window = {
            field: text for field in _WINDOW if (text := _answer(answers, field, place, table))
        }
        if "start" in window:
            yield window


def _at(names: list[str] | None, place: int) -> str | None:
    return names[place] if names and place < len(names) else None


def _key(field: str, place: int, table: str) -> str:
    return f"joins.{field}.{place}.{table}"


def _answer(answers: Answers, field: str, place: int, table: str) -> str:
    return next(iter(answers.get(_key(field, place, table), ())), "")


def _earlier(answers: Answers) -> list[dict[str, Any]]:
    try:
        return _entries(json.loads(next(iter(answers.get("joins", ())), "[]")))
    except (ValueError, RecursionError):
        return []


def _entries(joins: Any) -> list[dict[str, Any]]:
    listed = (join for join in joins if isinstance(join, dict)) if isinstance(joins, list) else ()
    return [join for join in listed if isinstance(join.get("table"), str) and join["table"]]
