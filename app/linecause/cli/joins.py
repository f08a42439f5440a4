"""The flags that correct how several tables are joined, as the layout's `joins`."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from linecause.engine.schema.errors import InputError
from linecause.tables import Layout
from linecause.tables.basis.errors import quoted
from linecause.tables.basis.layout_keys import How

_HOWS = [how for how in get_args(How) if how != "unmatched"]


def with_join_flags(
    layout: Layout,
    *,
    keys: Sequence[str],
    hows: Sequence[str],
    windows: Sequence[str],
    offsets: Sequence[str],
    left_out: Sequence[str],
) -> Layout:
    """A flag overrides the same field of the same table, and leaves the layout's other ones."""
    given: dict[str, dict[str, Any]] = {}
    for table, columns in _pairs(keys, "--join", "oven=batch, or oven=Charge:batch"):
        own, _, other = (name.strip() for name in columns.partition(":"))
        fields = given.setdefault(table, {})
        fields.setdefault("key", []).append(own)
        if other or "to_key" in fields:
            fields["to_key"] = [*fields.get("to_key", fields["key"][:-1]), other or own]
        if len(fields["key"]) > 2:
            raise _refusal(f"--join names three columns of {quoted(table)}. A key has one or two.")
    for table, how in _pairs(hows, "--join-as", "heats=parent"):
        if how not in _HOWS:
            raise _refusal(f"--join-as takes one of {', '.join(_HOWS)}, and got {quoted(how)}.")
        given.setdefault(table, {})["how"] = how
    for table, columns in _pairs(windows, "--join-between", "history=start:end"):
        start, _, end = (name.strip() for name in columns.partition(":"))
        window = {"start": start, "end": end or None}
        given.setdefault(table, {}).setdefault("windows", []).append(window)
    for table, hours in _pairs(offsets, "--clock-offset", "history=2"):
        try:
            given.setdefault(table, {})["clock_offset"] = float(hours)
        except ValueError:
            raise _refusal(f"--clock-offset takes hours, and got {quoted(hours)}.") from None
    for table in left_out:
        given.setdefault(table, {})["how"] = "ignore"
    if not given:
        return layout
    joins = {join.table: join.model_dump(exclude_none=True) for join in layout.joins or ()}
    for table, fields in given.items():
        joins[table] = joins.get(table, {"table": table}) | fields
    return Layout.from_dict(layout.to_dict() | {"joins": list(joins.values())})


def _pairs(texts: Sequence[str], flag: str, example: str) -> Iterator[tuple[str, str]]:
    for text in texts:
        table, _, rest = (part.strip() for part in text.partition("="))
        if not table or not rest:
            raise _refusal(f"{flag} is written as {example}, and got {quoted(text)}.")
        yield table, rest


def _refusal(message: str) -> InputError:
    return InputError("invalid_argument", message)
