"""Rows as evenly spaced samples of a continuous process, whose readings may act some rows later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Floats, Ints, Products, Texts, cell_name

# A reading of a continuous process is at least this like the one before it.
_SERIAL = 0.6
# The share of steps in time that must be the usual one, and how near to it.
_EVEN, _NEAR = 0.8, 0.1
_LONGEST = 200
_SAMPLE = 2000


@dataclass(frozen=True)
class Clock:
    """Each row's place in the sequence, with or without a quality value. Gaps keep theirs."""

    ticks: Ints
    even: bool
    seconds: float | None
    """From one row to the next, if they are even and dated."""

    @classmethod
    def of(cls, products: Products) -> "Clock":
        count = len(products.x)
        if products.time is None or np.isnan(products.time).any():
            return cls(np.arange(count), products.time is None, None)
        dated = products.time.dtype.kind == "M"
        time = (products.time.astype("datetime64[ms]") if dated else products.time).astype(float)
        order = np.argsort(time, kind="stable")
        steps = np.diff(time[order])
        usual = float(np.median(steps)) if len(steps) else 0.0
        even = usual > 0 and bool(np.mean(np.abs(steps - usual) < _NEAR * usual) >= _EVEN)
        strides = np.clip(np.round(steps / usual), 1, _LONGEST + 1) if even else np.ones(len(steps))
        ticks = np.zeros(count, np.intp)
        ticks[order[1:]] = np.cumsum(strides)
        return cls(ticks, even, usual / 1000 if even and dated else None)

    def earlier(self, values: np.ndarray, lag: int) -> np.ndarray:
        """For each row, the value `lag` rows before it; missing where there was no such row."""
        order = np.argsort(self.ticks)
        source = order[np.searchsorted(self.ticks[order], self.ticks - lag)]
        blank = "" if values.dtype.kind == "U" else np.nan
        return np.where(self.ticks[source] == self.ticks - lag, values[source], blank)


@dataclass(frozen=True)
class Timeline:
    """The readings whose lag is searched for, at every tick."""

    ticks: Ints
    """Of the fit's products."""
    series: dict[str, Floats]
    longest: int
    seconds: float | None
    stated: Mapping[str, int]
    """The lags that the user gave. Those columns have been moved already."""
    sequence: Products | None = None
    """The times and ids of all the fit's products, if these are in the order of production."""

    def moment(self, position: int) -> str:
        """In words: a product's date and time, or else its id or its number."""
        times, ids = (self.sequence.time, self.sequence.ids) if self.sequence else (None, None)
        if times is not None and times.dtype.kind == "M" and not np.isnan(times).any():
            return str(times[position].astype("datetime64[m]")).replace("T", " ")
        return f"product {f'{position + 1:,}' if ids is None else ids[position]}"

    def earlier(self, name: str, lag: int) -> Floats:
        return np.where(
            self.ticks >= lag, self.series[name][np.maximum(self.ticks - lag, 0)], np.nan
        )

    def words(self, lag: int) -> str:
        rows = f"{lag:,} row{'s' * (lag != 1)}"
        if self.seconds is None:
            return f"{rows} earlier"
        seconds = lag * self.seconds
        units = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
        size, unit = next((pair for pair in units if seconds >= 2 * pair[0]), units[-1])
        return f"{rows} ({round(seconds / size, 1 if seconds > 1 else 3):g} {unit}) earlier"


def make_timeline(
    clock: Clock,
    rows: Ints,
    readings: Mapping[str, Floats],
    stated: Mapping[str, int] | None,
    sequence: Products | None,
) -> Timeline:
    """`readings` are the candidates for a search, for all rows."""
    series, length = {}, int(clock.ticks.max()) + 1
    longest = min(len(clock.ticks) // 5, _LONGEST)
    if readings and clock.even and length <= 3 * len(clock.ticks):
        some = np.argsort(clock.ticks)[:_SAMPLE]
        for name, serial in zip(readings, _serial(list(readings.values()), some), strict=True):
            if serial > _SERIAL:
                series[name] = np.full(length, np.nan)
                series[name][clock.ticks] = readings[name]
    return Timeline(clock.ticks[rows], series, longest, clock.seconds, stated or {}, sequence)


def _serial(readings: Sequence[Floats], rows: Ints) -> Floats:
    """Each one's autocorrelation, from the signs about its median, which no glitch can sway."""
    block = np.array([values[rows] for values in readings])
    known = np.count_nonzero(~np.isnan(block), axis=1)
    middle = np.take_along_axis(np.sort(block, axis=1), known[:, None] // 2, axis=1)
    signs = (block > middle).astype(np.float32) - (block < middle)
    agreement = np.einsum("pn,pn->p", signs[:, 1:], signs[:, :-1]) / (np.abs(signs).sum(axis=1) + 1)
    return np.asarray(np.sin(np.pi / 2 * agreement))


def with_stated_lags(
    products: Products, clock: Clock, lags: Mapping[str, int]
) -> tuple[Products, dict[str, int]]:
    """Each named column moved to the rows whose quality it belongs to, and the lags by own name."""
    recorded = products.recorded()
    own = {cell_name(c.variable, c.stage or ""): c for c in recorded} | {
        c.name: c for c in recorded
    }
    x, columns, found = products.x.copy(), {c.name: c for c in products.columns}, {}
    for name, lag in lags.items():
        if name not in own:
            near = get_close_matches(name, [column.name for column in recorded], n=1)
            hint = f" Did you mean '{near[0]}'?" if near else ""
            message = f"Setting 'lags' names '{name}', which is not among the columns judged.{hint}"
            raise InputError("invalid_setting", message)
        column = own[name]
        moved: Floats | Texts = clock.earlier(column.values, lag)
        if column.name in columns:
            columns[column.name] = replace(column, values=moved)
        else:
            x[:, products.variables.index(column.variable), products.stages.index(column.stage)] = (
                moved
            )
        found[column.name] = lag
    return replace(products, x=x, columns=tuple(columns.values())), found
