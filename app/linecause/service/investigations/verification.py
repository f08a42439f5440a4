"""Did it work? Readings and quality before and after a change to the line."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from linecause.engine import Diagnosis, Finding, Predictor, Products
from linecause.engine.advising.shifts import FEWEST_A_SIDE, Shift, shift
from linecause.engine.preparing.ordering import lot_numbers
from linecause.engine.preparing.response import observed
from linecause.engine.schema import wording
from linecause.engine.schema.products import Floats
from linecause.engine.schema.result import Estimate
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.windows import Window, rows_in
from linecause.service.fits.departures import departure_of
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import Asked, load_asked
from linecause.service.fits.service import diagnosis_of, get_fit, question_of, version_of, window_of
from linecause.service.investigations.behind import columns_needed
from linecause.service.investigations.schemas import ReadingMove, Verification, VerificationQuery
from linecause.service.investigations.verdicts import Outcome, judge, summarise
from linecause.service.investigations.what_if import of_causes_alone, voice_of

_MOST_FINDINGS = 10


@dataclass(frozen=True)
class _Series:
    """Products in production order, with or without a quality value."""

    products: Products
    first: int
    """How many came before the change."""

    def shift(self, values: Floats, weights: Floats | None = None) -> Shift | None:
        lots = lot_numbers(self.products.group, np.arange(len(values)))
        return shift(values, np.ones(len(values)) if weights is None else weights, self.first, lots)

    def means(self, values: Floats, weights: Floats | None = None) -> list[float | None]:
        known = ~np.isnan(values)
        late = np.arange(len(values)) >= self.first
        return [
            float(np.average(values[on], weights=None if weights is None else weights[on]))
            if on.any()
            else None
            for on in (known & ~late, known & late)
        ]


def verify(session: Session, fit_id: str, query: VerificationQuery) -> Verification:
    fit = get_fit(session, fit_id)
    diagnosis, dataset = diagnosis_of(fit), get_dataset(session, fit.dataset_id)
    version = version_of(dataset, query.dataset_version)
    names = {name for finding in diagnosis.findings for name in columns_needed(finding)}
    names |= {c for push in diagnosis.model.terms for f in push.factors for c in f.columns}
    derivations = [cell.derived for cell in diagnosis.cells if cell.derived]
    asked = load_asked(
        session, dataset, version, None, question_of(fit), columns=names, derivations=derivations
    )
    series = _series(asked, diagnosis, query, _fitted_rows(session, fit))

    values, weights = observed(series.products.quality)
    aim = diagnosis.data.target
    if aim is not None:
        # The distance shows a line that was narrowed as well as one that was centred.
        values = np.abs(values - aim)
    known = ~np.isnan(values)
    n_before, n_after = int(known[: series.first].sum()), int(known[series.first :].sum())
    before, after = series.means(values, weights)
    if n_before < FEWEST_A_SIDE or before is None:
        raise Problem(
            422,
            "too_few_products",
            f"Only {n_before} products with a quality value came before the change, and at least "
            f"{FEWEST_A_SIDE} are needed. Check changed_at, or give an earlier since.",
        )

    predictor, exposure = Predictor(diagnosis), series.products.quality.exposure
    scores = predictor.score(series.products, finished=True)
    per = 1.0 if exposure is None else exposure
    by_causes = of_causes_alone(diagnosis).score(series.products, finished=True).quality / per
    # What a different mix of grades, or of any covariate, would have done without the change.
    mix = scores.quality / per - by_causes
    if aim is not None:
        mix = np.abs(by_causes + mix - aim) - np.abs(by_causes - aim)
    found = series.shift(values - mix, weights)
    readings = [
        _move(predictor, series, number, scores.by_finding[:, number])
        for number in range(min(len(diagnosis.findings), _MOST_FINDINGS))
    ]

    expected, window = None, diagnosis.operating_window
    was, now = series.means(by_causes)
    moved = (diagnosis.findings[each.finding] for each in readings if each.moved)
    voice = voice_of(diagnosis)
    if aim is not None:
        voice = wording.Voice(f"the distance of {voice.quality} from its target", defects=False)
        if window and (off := window.off_target):
            expected = before * (off.inside / off.overall - 1)
    elif (
        any(finding.status == "cause" for finding in moved) and was is not None and now is not None
    ):
        expected = now - was
    elif window:
        expected = window.quality_inside - window.quality_overall
    verdict, more = judge(found, expected, diagnosis, n_after)
    outcome = Outcome(verdict, before, after, n_after, found, expected, more, bool(np.any(mix)))
    change = None
    if found:
        low, high = found.change - found.margin, found.change + found.margin
        change = Estimate(value=found.change, low=low, high=high)
    return Verification(
        verdict=verdict,
        summary=summarise(outcome, readings, voice),
        dataset_version=version,
        n_before=n_before,
        n_after=n_after,
        quality_before=before,
        quality_after=after,
        change=change,
        expected_change=expected,
        more_products=more,
        readings=readings,
    )


def _fitted_rows(session: Session, fit: Fit) -> NDArray[Any] | None:
    """The places in the dataset of the fit's products; None if it began with the dataset."""
    window = window_of(fit)
    if window is None or (window.since is None and window.last is None):
        return None
    dataset = get_dataset(session, fit.dataset_id)
    return load_asked(
        session, dataset, fit.dataset_version, window, question_of(fit), columns=()
    ).rows


def _series(
    asked: Asked, diagnosis: Diagnosis, query: VerificationQuery, fitted: NDArray[Any] | None
) -> _Series:
    products = asked.products
    if not diagnosis.data.in_time_order:
        raise Problem(
            409,
            "order_unknown",
            "The fit took these rows to be in no order, so nothing says which came after the "
            "change. If they are in production order, refit and say so (question.row_order: "
            "time). Otherwise upload them with a time column.",
        )
    time: NDArray[Any] = asked.rows.astype(float) if products.time is None else products.time
    for key in ("changed_at", "since", "until"):
        value = getattr(query, key)
        if value is not None and isinstance(value, datetime) != (time.dtype.kind == "M"):
            raise Problem(422, "invalid_window", f"{key} must be {_kind_of_moment(products)}.")
    values = products.quality.values
    rows = rows_in(Window(since=query.since, until=query.until), values, time)
    rows = rows[~np.isnan(time[rows])]
    if query.since is None and fitted is not None and (own := np.isin(asked.rows, fitted)).any():
        rows = rows[time[rows] >= np.fmin.reduce(time[own])]
    rows = rows[np.argsort(time[rows], kind="stable")]
    first = len(rows_in(Window(until=query.changed_at), values[rows], time[rows]))
    return _Series(products.take(rows), first)


def _kind_of_moment(products: Products) -> str:
    if products.time is None:
        return "a number of products, since the dataset has no time column"
    dated = products.time.dtype.kind == "M"
    kind = "a date and time, such as 2026-03-01T06:00:00Z" if dated else "a number"
    return f"{kind}, like the dataset's time column"


def _move(predictor: Predictor, series: _Series, number: int, push: Floats) -> ReadingMove:
    finding, products = predictor.diagnosis.findings[number], series.products
    shares: list[float | None] = [None, None]
    if finding.pushes:
        behind = predictor.behind(finding, products).astype(float)
        shares = series.means(behind)
        if not any(each.coefficient for each in finding.pushes):
            # A cause of scatter pushes no way, and moves with the share of products behind it.
            push = behind
        axes = predictor.axes(finding, products)
        reading, tested = axes[0] if len(axes) == 1 else None, push
        if reading is not None:
            # A sensor that has gone silent has not moved to its usual value.
            tested = np.where(np.isnan(reading), np.nan, push)
    else:
        column = products.column(finding.columns[0])
        reading = None if column is None or column.is_category else np.asarray(column.values, float)
        tested = _what_departed(predictor, finding, products)
    means = [None, None] if reading is None else series.means(reading)
    found = series.shift(tested)

    name = wording.listed(finding.columns, 2)
    facts = []
    if means[0] is not None and means[1] is not None:
        was, now = (wording.number(mean or 0, abs(means[1] - means[0])) for mean in means)
        what = finding.axes[0] if len(finding.columns) > 1 and finding.axes else "it"
        facts.append(f"{what} averaged {was} before and {now} after")
    if shares[0] is not None and shares[1] is not None:
        side = "harmful" if predictor.diagnosis.data.higher_is else "higher"
        side = side if predictor.diagnosis.data.target is None else "off-target"
        facts.append(
            f"{shares[0]:.0%} of products were on the {side} side, and now {shares[1]:.0%}"
        )
    verb = "moved" if found and found.clear else "did not clearly move"
    return ReadingMove(
        finding=number,
        columns=finding.columns,
        moved=found.clear if found else None,
        share_before=shares[0],
        share_after=shares[1],
        mean_before=means[0],
        mean_after=means[1],
        description=f"{name} {verb}{': ' * bool(facts)}{'; '.join(facts)}."
        if found
        else f"There are too few readings of {name} to tell whether it moved.",
    )


def _what_departed(predictor: Predictor, finding: Finding, products: Products) -> Floats:
    """A number for each product whose average shows what an episode's suspect was named for."""
    column = products.column(finding.columns[0])
    assert column is not None
    departure = departure_of(predictor.diagnosis, column.name)
    if column.is_category:
        return np.asarray(column.values == ((departure and departure.level) or ""), float)
    values = np.asarray(column.values, float)
    if departure is None or departure.aspect == "level":
        return values
    if departure.aspect == "missing":
        return np.asarray(np.isnan(values), float)
    return np.asarray(np.abs(values - predictor.centre[predictor.numbers[column.name]]))
