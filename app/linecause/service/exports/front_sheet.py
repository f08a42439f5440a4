"""The sheet on which the workbook opens: one printed page that says what to do."""

import textwrap
from dataclasses import dataclass
from typing import Any

from linecause.engine.schema.findings import Slice
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.wording import counted, listed
from linecause.service.exports import overview

NAME = "overview"
_WIDTHS = (34, 12, 54)
"""Of the three columns, in characters: together a portrait page."""
_MOST_ROWS = 6
"""Of each list, so that the page prints at a size that can be read."""
_CHART_ROWS = 12
_TALLEST_ROW = 409
"""Excel's limit, in points."""
_SMALLEST_BAND = 0.01
"""An end band with a smaller share of the products may hold nothing but glitches."""
_INK, _GREY, _RED = "#1F2933", "#7B8794", "#B42318"


@dataclass(frozen=True)
class _Point:
    label: str
    value: float
    is_bad: bool


@dataclass(frozen=True)
class _Plot:
    title: str
    points: list[_Point]
    is_share: bool


class _Page:
    """Writes rows downwards. Excel does not fit a merged row to its text, so heights are set."""

    def __init__(self, book: Any) -> None:
        self.book, self.sheet, self.row = book, book.add_worksheet(NAME), 0
        self.sheet.activate()

    def style(self, **properties: Any) -> Any:
        usual = {"text_wrap": True, "valign": "top", "font_color": _INK}
        return self.book.add_format(usual | properties)

    def paragraph(self, text: str, size: int = 11, **properties: Any) -> None:
        if not text:
            return
        style = self.style(font_size=size, **properties)
        # Given the text, `merge_range` would make a formula or a link of what looks like one.
        self.sheet.merge_range(self.row, 0, self.row, len(_WIDTHS) - 1, "", style)
        self.sheet.write_string(self.row, 0, text, style)
        self._advance(_lines(text, sum(_WIDTHS) * 11 // size), size)

    def heading(self, text: str) -> None:
        self.row += 1
        self.paragraph(text, 12, bold=True, bottom=1)

    def entry(self, name: str, value: float | None, text: str = "", shown_as: str = "0%") -> None:
        self.sheet.write_string(self.row, 0, name, self.style(bold=bool(text)))
        if value is not None:
            style = self.style(num_format=shown_as, align="center")
            self.sheet.write_number(self.row, 1, value, style)
        if text:
            self.sheet.write_string(self.row, 2, text, self.style())
        self._advance(max(_lines(name, _WIDTHS[0]), _lines(text, _WIDTHS[2])), 11)

    def _advance(self, lines: int, size: int) -> None:
        self.sheet.set_row(self.row, min(1.36 * size * lines + 3, _TALLEST_ROW))
        self.row += 1


def _lines(text: str, width: int) -> int:
    return max(1, len(textwrap.wrap(text, width)))


def add_front_sheet(book: Any, diagnosis: Diagnosis) -> None:
    """`book` is an XlsxWriter workbook."""
    page, data = _Page(book), diagnosis.data
    for column, width in enumerate(_WIDTHS):
        page.sheet.set_column(column, column, width)
    opening, rest = overview.headline(diagnosis)
    page.paragraph(opening, 14, bold=True)
    page.paragraph(rest)
    page.paragraph(
        f"From {counted(data.n_products, 'product')}; quality is {data.quality}.", font_color=_GREY
    )
    for caution in diagnosis.warnings:
        if caution.serious and caution.message not in opening:
            page.paragraph(f"Take care: {caution.message}", bold=True, font_color=_RED)
    if limits := overview.limits(diagnosis):
        page.heading("Limits to hold")
        for limit in limits:
            page.paragraph(limit, bold=True)
    page.paragraph(overview.worth(diagnosis))
    if plot := _plot(diagnosis):
        _write_plot(page, plot)
    _write_causes(page, diagnosis)
    _write_unconfirmed(page, diagnosis)
    page.sheet.hide_gridlines(2)
    page.sheet.print_area(0, 0, page.row - 1, len(_WIDTHS) - 1)
    page.sheet.fit_to_pages(1, 1)


def _write_causes(page: _Page, diagnosis: Diagnosis) -> None:
    if not (told := overview.statements(diagnosis)):
        return
    page.heading("Likely causes, and how much of the variation in quality each explains")
    main = [each for each in told if not each.is_minor][:_MOST_ROWS]
    for each in main:
        page.entry(each.title, each.explained or None, each.description)
    if minor := [each for each in told if each not in main]:
        page.paragraph(overview.minor_words(minor))
    page.row += 1
    page.paragraph(overview.CONFIRM, font_color=_GREY)


def _write_unconfirmed(page: _Page, diagnosis: Diagnosis) -> None:
    suspects = overview.suspects(diagnosis)
    leads = diagnosis.leads if diagnosis.verdict == "no_cause_found" else []
    for heading, items in (
        ("Suspects: these changed when quality did", suspects),
        ("Worth a look: leads, not causes", leads),
    ):
        if items:
            page.heading(heading)
        for item in items[:_MOST_ROWS]:
            page.entry(listed(item.columns, 2), None, item.description)
        if len(items) > _MOST_ROWS:
            page.paragraph(f"{len(items) - _MOST_ROWS} more are on the sheet 'findings'.")


def _plot(diagnosis: Diagnosis) -> _Plot | None:
    """The limits, or else the leading cause, or else the longest episode."""
    voice = overview.voice_of(diagnosis)
    measure = "Defect rate" if voice.defects else f"Average {voice.quality}"
    if window := diagnosis.operating_window:
        inside, outside = window.quality_inside, window.quality_outside
        if off := window.off_target:
            measure = f"Distance of {voice.quality} from its target"
            inside, outside = off.inside, off.outside
        points = [_Point("Inside", inside, False), _Point("Outside", outside, True)]
        return _Plot(f"{measure} inside and outside the limits", points, voice.defects and not off)
    leading = (diagnosis.findings[each.findings[0]] for each in overview.statements(diagnosis))
    if cause := next((finding for finding in leading if finding.slices), None):
        scatter = cause.kind == "spread"
        points = [
            _Point(
                ", ".join(part.labels),
                (part.standard_deviation or 0) if scatter else part.quality,
                part.flagged and diagnosis.data.higher_is is not None,
            )
            for part in _without_strays(cause.slices)
        ]
        measure = f"Scatter of {voice.quality}" if scatter else measure
        return _Plot(f"{measure} by {listed(cause.axes)}", points, voice.defects and not scatter)
    if episode := max(diagnosis.episodes, key=lambda each: each.n_products, default=None):
        first = episode.start_time or episode.first_product or f"product {episode.start + 1:,}"
        stretch = f"The {counted(episode.n_products, 'product')} from {first}"
        points = [
            _Point("Usually", episode.quality_outside, False),
            _Point(stretch, episode.quality, diagnosis.data.higher_is is not None),
        ]
        return _Plot(f"{measure}, usually and when it changed", points, voice.defects)
    return None


def _without_strays(slices: list[Slice]) -> list[Slice]:
    """A tiny end band stays only where the finding tells it apart from the next one."""
    if len(slices) < 3:
        return slices
    fewest = _SMALLEST_BAND * sum(part.n_products for part in slices)
    strays = [
        end
        for end, beside in ((slices[0], slices[1]), (slices[-1], slices[-2]))
        if end.low is not None and end.n_products < fewest and end.flagged == beside.flagged
    ]
    return [part for part in slices if part not in strays]


def _write_plot(page: _Page, plot: _Plot) -> None:
    """The chart takes its words from cells: given as a name, a leading = would be a formula."""
    page.heading(plot.title)
    top, values = page.row, [point.value for point in plot.points]
    shown_as = _number_format(values, plot.is_share)
    for point in plot.points:
        page.entry(point.label, point.value, shown_as=shown_as)
    fills = [{"fill": {"color": _RED if point.is_bad else _GREY}} for point in plot.points]
    series = {
        "name": [NAME, top - 1, 0],
        "categories": [NAME, top, 0, page.row - 1, 0],
        "values": [NAME, top, 1, page.row - 1, 1],
        "points": fills,
    }
    labels = {"value": True, "num_format": shown_as}
    axis: dict[str, Any] = {"num_format": shown_as, "major_gridlines": {"visible": False}}
    # A bar must start at zero, where 1,262 and 1,268 look alike; a dot need not.
    if plot.is_share:
        chart = page.book.add_chart({"type": "column"})
        chart.add_series(series | {"gap": 60, "data_labels": labels})
        axis["min"] = 0
    else:
        chart = page.book.add_chart({"type": "line"})
        dots = {"line": {"none": True}, "marker": {"type": "circle", "size": 11}}
        chart.add_series(series | dots | {"data_labels": labels | {"position": "above"}})
    chart.set_y_axis(axis)
    chart.set_x_axis({"label_position": "low"})
    chart.set_title({"none": True})
    chart.set_legend({"none": True})
    chart.set_chartarea({"border": {"none": True}})
    chart.set_size({"width": 7 * _WIDTHS[2], "height": 20 * _CHART_ROWS - 8})
    page.sheet.insert_chart(top, 2, chart, {"y_offset": 4, "description": plot.title})
    page.row = max(page.row, top + _CHART_ROWS)


def _number_format(values: list[float], is_share: bool) -> str:
    """With enough decimals to show a tenth of the difference between the values."""
    span = (max(values) - min(values)) * (100 if is_share else 1)
    decimals = next((places for places in range(9) if span * 10**places >= 10), None)
    if decimals is None:
        return "0.0%" if is_share else "General"
    decimals = max(decimals, is_share)
    return f"#,##0{'.' * bool(decimals)}{'0' * decimals}{'%' * is_share}"
