"""Time zones by name."""

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats
from linecause.tables.basis.errors import listed
from linecause.tables.basis.outcome import Notes

_NAMES = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt cot pet",
    -4: "edt ast", -3.5: "nst", -3: "adt art brt", -2.5: "ndt", 0: "z ut utc gmt wet",
    1: "bst cet met mez wat west", 2: "cat cest eet mest mesz sast", 3: "eat eest idt msk trt",
    4: "gst", 5: "pkt", 5.5: "ist", 7: "ict wib", 8: "awst hkt myt pht sgt", 9: "jst kst",
    9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_HOURS = {name: float(hours) for hours, names in _NAMES.items() for name in names.split()}
_SHARED = ("ast", "cst", "gst", "ist")
"""Names that several large countries use, each for a zone of its own."""

ZONE = r"z|utc?|mes?z|msk|wib|[a-z]{2,3}t|[a-z]+/[a-z][a-z0-9_/+-]*"
_HOUR = 3_600_000


def to_utc(local: Floats, zones: pl.Series, notes: Notes) -> Floats:
    """Milliseconds as written, each with its zone as the file spells it, or with none."""
    names = zones.drop_nulls().unique(maintain_order=True).head(1000).to_list()
    folded = {name.lower() for name in names}
    hours = _HOURS | ({"ist": 1.0} if "gmt" in folded else {})  # Ireland's summer.
    hours |= {"ist": 2.0} if "idt" in folded else {}  # Israel's winter.
    values, unknown = local.copy(), []
    for name in names:
        rows = (zones == name).fill_null(False).to_numpy()
        if name.lower() in hours:
            values[rows] -= hours[name.lower()] * _HOUR
        elif (moments := _in_region(local[rows], name)) is not None:
            values[rows] = moments
        else:
            unknown.append(name)
    if unknown:
        notes.assume("time", f"The zone {listed(unknown)} is not known, and was taken as UTC.")
    for name in sorted(folded.intersection(_SHARED)):
        message = f"{name.upper()} names several zones, and was taken as UTC{hours[name]:+g}."
        notes.assume("time", message)
    return values


def _in_region(local: Floats, region: str) -> Floats | None:
    """By the rules of a place such as Europe/London."""
    if "/" not in region:
        return None
    written = pl.Series(local).fill_nan(None).cast(pl.Int64).cast(pl.Datetime("ms"))
    try:
        zoned = written.dt.replace_time_zone(region, ambiguous="earliest", non_existent="null")
    except pl.exceptions.PolarsError:
        return None
    return np.asarray(zoned.dt.epoch("ms").cast(pl.Float64).to_numpy())
