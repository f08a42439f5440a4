"""The charts of a finding, or of any column: the products as they were recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine import quality_bands
from linecause.engine.schema.findings import Finding, Slice
from linecause.engine.schema.products import Flags, Floats, Texts
from linecause.engine.schema.result import Cell
from linecause.engine.schema.traces import GoldenBatch
from linecause.engine.schema.wording import listed
from linecause.engine.terms.kind import kind_of
from linecause.service.fits.departures import departure_of
from linecause.web.charts import plot
from linecause.web.charts.against import band_bars, plane, scatter
from linecause.web.charts.golden_batch import golden_batch
from linecause.web.charts.line_map import Tile, tiles_of
from linecause.web.charts.over_time import Series, over_time, trend_window
from linecause.web.charts.plot import Plot
from linecause.web.charts.slices import Bars, Corners, bars, corners, scatter_bars
from linecause.web.groups import allowing_for_groups
from linecause.web.numbers import count, number, percent
from linecause.web.production import Production
from linecause.web.wording import ORDERS

_MOST_LEVELS = 12
# A rate among fewer products says nothing, and at 100% would dwarf the other bars.
_FEWEST = 3


@dataclass(frozen=True)
class Figure:
    chart: Plot | Bars | Corners
    above: str = ""
    below: str = ""
    """The titles of its axes."""
    key: str = ""


@dataclass(frozen=True)
class ColumnEvidence:
    name: str
    tile: Tile
    sentences: list[str]
    """Of the findings and leads that name it."""
    figures: list[Figure]
    note: str


def finding_figures(made: Production, finding: Finding) -> list[Figure]:
    """A chart for its slices, and one that shows the products one by one.

    The form of the slices picks the chart, so a kind that is new here is still drawn.
    """
    axes, behind = made.axes(finding), made.behind(finding)
    readings = axes[0] if len(axes) == 1 else None
    limits = kind_of(finding).limits(finding, 0) if len(axes) == 1 else []
    figures = []
    if finding.slices:
        figures.append(_sliced(made, finding.axes, finding.slices, readings, behind, limits))
    if finding.golden_batch:
        return [_over_the_cycle(made, finding.golden_batch), *figures]
    if two := _two_readings(made, finding, axes, behind):
        return [*figures, two]
    series = finding_series(made, finding)
    if series and made.diagnosis.data.in_time_order:
        figures.append(in_time(made, [series]))
    return figures


def finding_series(made: Production, finding: Finding) -> Series | None:
    """In time: the finding's reading if it has one, or else the share of products behind it."""
    axes, behind = made.axes(finding), made.behind(finding)
    if len(axes) == 1 and axes[0] is not None:
        name = finding.axes[0] if finding.axes else made.name(finding.columns[0])
        marked = behind if made.defective is None else made.defective
        return Series(
            name, "reading", axes[0], marked=marked, limits=kind_of(finding).limits(finding, 0)
        )
    if behind is None:
        return column_series(made, finding.columns[0]) if kind_of(finding).of_episode else None
    flagged = [part.labels[0] for part in finding.slices if part.flagged]
    if len(finding.axes) == 1 and flagged:
        return _share(f"share with {finding.axes[0]} {listed(flagged, 2, 'or')}", behind)
    return _share(f"share behind finding {made.diagnosis.findings.index(finding) + 1}", behind)


def finding_note(made: Production, finding: Finding) -> str:
    return _unusual([values for values in made.axes(finding) if values is not None])


def column_evidence(made: Production, cell: Cell) -> ColumnEvidence:
    """A column that is a finding by itself is drawn as that finding."""
    values, label = made.values(cell.column), made.label(cell.column)
    named = [finding for finding in made.diagnosis.findings if cell.column in finding.columns]
    tile = tiles_of(made.diagnosis)[cell.column]
    own = [f for f in named if f.columns == [cell.column] and f.slices and f.status == "cause"]
    sentences = [f.description for f in named if f.status == "cause" or not tile.shade]
    sentences += [
        finding.origin.description
        for finding in made.diagnosis.findings
        if finding.origin and finding.origin.description and cell.column in finding.origin.columns
    ]
    sentences += [lead.description for lead in made.diagnosis.leads if cell.column in lead.columns]
    readings = None if values.dtype.kind == "U" else values.astype(float, copy=False)
    if own:
        figures = finding_figures(made, own[0])
    elif readings is None:
        figures = [_sliced(made, [label], _levels(made, values.astype(str)))]
    else:
        bands = _bands(made, readings)
        figures = [_sliced(made, [label], bands, readings)] if bands else []
        if made.diagnosis.data.in_time_order:
            figures.append(in_time(made, [column_series(made, cell.column)]))
    note = "" if readings is None else _unusual([readings])
    return ColumnEvidence(made.name(cell.column), tile, sentences, figures, note)


def column_series(made: Production, column: str) -> Series:
    """A column in time, in the aspect in which it departed during an episode, if it did."""
    values, name = made.values(column), made.name(column)
    departure = departure_of(made.diagnosis, column)
    if values.dtype.kind == "U":
        level = departure.level if departure else next(iter(made.cells[column].levels or [""]))
        return _share(f"share with {name} {level or 'blank'}", values == (level or ""))
    readings = values.astype(float, copy=False)
    if departure and departure.aspect == "missing":
        return _share(f"share with {name} missing", np.isnan(readings))
    return Series(made.label(column), "reading", readings, marked=made.defective)


def in_time(made: Production, series: list[Series], width: int = 460, height: int = 76) -> Figure:
    """Quality over some series."""
    key = [f"lines average {count(trend_window(len(made.rows), made.stretches), 'product')}"]
    if any(each.marked is not None for each in series):
        key.append(_marked_words(made))
    if made.stretches:
        key.append(
            f"shaded is {'after the change' if made.after_change else 'when quality changed'}"
        )
    chart = over_time([made.quality, *series], made.time, made.stretches, height, width)
    return Figure(chart, below=ORDERS[made.diagnosis.data.order], key="; ".join(key))


def _sliced(
    made: Production,
    axes: list[str],
    slices: list[Slice],
    readings: Floats | None = None,
    behind: Flags | None = None,
    limits: Sequence[float] = (),
) -> Figure:
    words, average = made.words, made.diagnosis.data.mean_quality
    if any(part.standard_deviation is not None for part in slices):
        title = f"standard deviation of {words.name} by {axes[0]}"
        return Figure(scatter_bars(slices), title, key="dotted is the scatter of the rest")
    ranged = all(part.low is not None for part in slices)
    if readings is not None and ranged:
        slices = _spikes_apart(made, readings, slices)
    # Orange means harm, so a part that is in fact better than the average never has it.
    sign = -1 if made.diagnosis.data.higher_is == "better" else 1
    if made.diagnosis.data.target is None:
        slices = [
            replace(p, flagged=p.flagged and sign * (p.quality - average) > 0) for p in slices
        ]
    if len(axes) == 2 and all(len(part.labels) == 2 for part in slices):
        return Figure(corners(slices, words), axes[0], axes[1], f"{words.name} in each corner")
    by = " and ".join(axes)
    if readings is None or not ranged or (len(slices) < 3 and slices[0].low == slices[0].high):
        title = f"{words.name} by {by}" if by else words.name
        return Figure(bars(slices, average, words), title, key="dotted is the average")
    limit = ["dashed is the limit"] * bool(limits)
    if words.is_share:
        chart = band_bars(slices, limits, average, words)
        return Figure(chart, words.name, by, "; ".join(["dotted is the average", *limit]))
    quality, title = made.quality.values, words.name
    if allowed := allowing_for_groups(made, readings, slices):
        quality, slices, title = (
            allowed.quality,
            allowed.bands,
            f"{title}, allowing for {allowed.name}",
        )
    chart = scatter(readings, quality, behind, slices, limits, words)
    return Figure(chart, title, by, "; ".join(["the line joins the means of bands", *limit]))


def _over_the_cycle(made: Production, batch: GoldenBatch) -> Figure:
    sensor, higher_is = made.label(batch.column), made.diagnosis.data.higher_is
    colour, good, bad = ("orange", "good", "bad") if higher_is else ("purple", "lower", "highest")
    key = (
        f"the band holds 90% of the {count(batch.n_good, f'{good} product')}; {colour} are "
        f"{len(batch.readings.bad)} of the {batch.n_bad:,} {bad} ones; thick lines are medians"
    )
    if batch.part is None:
        key += "; each tenth of the cycle is averaged, which hides most chatter"
    return Figure(golden_batch(batch, sensor), f"{sensor} over the cycle", "cycle", key)


def _two_readings(
    made: Production, finding: Finding, axes: list[Floats | None], behind: Flags | None
) -> Figure | None:
    """For a pair or a difference of two readings: each product by both."""
    limits: tuple[list[float], list[float]] = ([], [])
    if len(axes) == 2 and axes[0] is not None and axes[1] is not None:
        across, up, names = axes[0], axes[1], finding.axes
        limits = (kind_of(finding).limits(finding, 0), kind_of(finding).limits(finding, 1))
    elif len(axes) == 1 and finding.pushes[0].factors[0].combined and not finding.lag:
        columns = finding.pushes[0].factors[0].columns[::-1]
        across, up = (made.values(name).astype(float, copy=False) for name in columns)
        names = [made.label(name) for name in columns]
    else:
        return None
    marked = behind if made.defective is None else made.defective
    chart = plane(across, up, marked, limits, f"Each product by {names[0]} and {names[1]}")
    return Figure(chart, names[1], names[0], f"a dot is a product; {_marked_words(made)}")


def _marked_words(made: Production) -> str:
    colour = "orange" if made.diagnosis.data.higher_is else "purple"
    return f"{colour} dots are {'behind the finding' if made.defective is None else 'defective'}"


def _share(name: str, flags: Flags) -> Series:
    return Series(name, "reading", flags.astype(float), percent, show_products=False)


def _bands(made: Production, readings: Floats) -> list[Slice]:
    bands = quality_bands(readings, made.products.quality.take(made.rows))
    return [_band(made, readings, band.low, band.high) for band in bands]


def _band(made: Production, readings: Floats, low: float, high: float) -> Slice:
    least, most = plot.sound_reach(readings)
    label = " to ".join(dict.fromkeys(number(end, (most - least) / 100) for end in (low, high)))
    inside = (readings >= low) & (readings <= high)
    return replace(_slice(made, inside, label), low=low, high=high)


def _spikes_apart(made: Production, readings: Floats, bands: list[Slice]) -> list[Slice]:
    """A band is cut at a wide gap, so that usual readings are not charged with spikes' defects."""
    lower, upper = np.nanquantile(readings, [0.25, 0.75])
    parts = []
    for band in bands:
        assert band.low is not None and band.high is not None
        inside = np.sort(readings[(readings >= band.low) & (readings <= band.high)])
        gaps = np.diff(inside)[_FEWEST - 1 : max(len(inside) - _FEWEST, 0)]
        if not gaps.max(initial=0) > upper - lower > 0:
            parts.append(band)
            continue
        for side in np.split(inside, [int(gaps.argmax()) + _FEWEST]):
            part = _band(made, readings, float(side[0]), float(side[-1]))
            parts.append(replace(part, flagged=band.flagged))
    return parts


def _levels(made: Production, values: Texts) -> list[Slice]:
    levels, counts = np.unique(values, return_counts=True)
    shown = levels[np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])].tolist()
    slices = [_slice(made, values == level, level or "(none)") for level in shown]
    if len(levels) > len(shown):
        others = count(len(levels) - len(shown), "other")
        slices.append(_slice(made, ~np.isin(values, shown), others))
    return slices


def _slice(made: Production, inside: Flags, label: str) -> Slice:
    weights = made.quality.weights
    mean = np.average(
        made.quality.values[inside], weights=None if weights is None else weights[inside]
    )
    return Slice(labels=[label], n_products=int(inside.sum()), quality=float(mean), flagged=False)


def _unusual(axes: list[Floats]) -> str:
    """What a reader could not count from the charts."""
    notes = []
    for values in axes:
        low, high = plot.sound_reach(values)
        far = values[(values < low) | (values > high)]
        if len(far):
            ends = " to ".join(dict.fromkeys(number(float(end)) for end in (far.min(), far.max())))
            notes.append(
                f"Ringed at the edge: {count(len(far), 'reading')} off the scale ({ends})."
            )
    if axes and (missing := int(np.isnan(axes).any(axis=0).sum())):
        notes.append(f"No reading, and so not drawn: {count(missing, 'product')}.")
    return " ".join(notes)
