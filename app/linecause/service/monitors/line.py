"""A monitor's line as the dataset has it: quality, causes against limits, products at risk."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine import Diagnosis, Predictor, Products
from linecause.engine.preparing.response import observed
from linecause.engine.schema.products import Flags, Floats, Ints, Quality, Texts
from linecause.service.comparisons.naming import findings_with_keys
from linecause.service.datasets.models import Dataset
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import Question
from linecause.service.fits.service import diagnosis_of
from linecause.service.monitors.control_chart import MOST_SUBGROUPS, Measure, control_chart
from linecause.service.monitors.holding import inside_in_a_row
from linecause.service.monitors.limits import (
    RECENT,
    Checked,
    check,
    is_blank,
    known_limit,
    load_in_order,
)
from linecause.service.monitors.line_schemas import (
    CauseSubgroup,
    LineCause,
    LineReply,
    ProductAtRisk,
    QualityChart,
    QualitySubgroup,
)
from linecause.service.monitors.models import Monitor
from linecause.service.monitors.remembering import columns_of
from linecause.service.monitors.schemas import ActiveCause
from linecause.tables.assembly.direction import is_binary

# The charts reach back over the latest fit's number of quality values, within these bounds.
_FEWEST_CHARTED, _MOST_CHARTED = 1000, 20_000
_MOST_AT_RISK = 100


@dataclass(frozen=True)
class _Watched:
    cause: LineCause
    at_risk: Flags
    readings: dict[str, Floats | Texts]


def describe_line(session: Session, monitor: Monitor, dataset: Dataset) -> LineReply:
    fit = session.get(Fit, monitor.latest_fit_id) if monitor.latest_fit_id else None
    diagnosis = diagnosis_of(fit) if fit else None
    predictor = Predictor(diagnosis) if diagnosis else None
    limits = [known for known in map(known_limit, monitor.known_causes) if known]
    columns = {name for known in limits for name in known.limit.columns}
    derivations = [each for known in limits for each in known.derivations]
    if predictor:
        causes = findings_with_keys(predictor.diagnosis, "cause")
        columns |= {name for finding, _ in causes for name in columns_of(finding)}
        derivations = [*predictor.derivations, *derivations]
    question = Question.model_validate(monitor.question or {})
    asked = load_in_order(session, dataset, dataset.version, question, columns, derivations)
    products, rows = asked.products, asked.rows + 1
    ordered = diagnosis.data.in_time_order if diagnosis else products.row_order != "none"

    waiting = np.isnan(products.quality.values)
    reach = np.clip(diagnosis.data.n_products if diagnosis else 0, _FEWEST_CHARTED, _MOST_CHARTED)
    inspected = np.flatnonzero(~waiting)[-reach:]
    shown = np.arange(inspected[0] if len(inspected) == reach else 0, len(rows))
    each = (
        _watch(item, predictor, products, rows, shown, ordered) for item in monitor.known_causes
    )
    watched = [one for one in each if one]

    looked_at = np.union1d(shown[-RECENT:], shown[waiting[shown]])
    risky = np.any([np.zeros(len(rows), bool), *(one.at_risk for one in watched)], axis=0)
    at_risk = looked_at[risky[looked_at]][::-1]
    at_risk = at_risk[np.argsort(~waiting[at_risk], kind="stable")]
    quality = observed(products.quality)[0]
    return LineReply(
        monitor_id=monitor.id,
        dataset_version=dataset.version,
        n_products=len(shown),
        n_waiting=int(waiting[shown].sum()),
        in_time_order=ordered,
        quality=_quality_chart(products, rows, inspected, diagnosis) if ordered else None,
        causes=[one.cause for one in watched],
        n_recent=len(shown[-RECENT:]),
        n_at_risk=len(at_risk),
        at_risk=[
            ProductAtRisk(
                row=rows[place],
                id=None if products.ids is None else _plain(products.ids[place]),
                time=_time(products, place),
                quality=_plain(quality[place]),
                readings={
                    name: _plain(values[place])
                    for one in watched
                    if one.at_risk[place]
                    for name, values in one.readings.items()
                },
            )
            for place in at_risk[:_MOST_AT_RISK]
        ],
    )


def _watch(
    item: dict[str, Any],
    predictor: Predictor | None,
    products: Products,
    rows: Ints,
    shown: Ints,
    ordered: bool,
) -> _Watched | None:
    cause, known = ActiveCause.model_validate(item), known_limit(item)
    checked = check(known.limit, products) if known else None
    if item.get("cleared") and not checked:
        return None
    held = bool(ordered and known and checked and checked.holds(known))
    # A reading that acts later puts other products at risk than its own.
    lagged = bool(cause.finding and cause.finding.lag)
    behind = _behind(cause, predictor, products) if not checked or lagged else None
    name = known.limit.column if known and checked else cause.column
    checked = checked or behind
    flagged = behind or checked
    recent = checked.sequence[-RECENT:] if checked else np.zeros(0, bool)
    described = LineCause(
        variable=cause.variable,
        stage=cause.stage,
        column=cause.column,
        state="held" if held else "active",
        description=cause.finding.description if cause.finding else None,
        cleared=bool(item.get("cleared")),
        limit=known.limit if known else None,
        limit_from_run=known.run_number if known else None,
        share_outside_then=known.share_outside if known else None,
        n_recent=len(recent),
        share_outside=float(recent.mean()) if len(recent) else None,
        inside_in_a_row=inside_in_a_row(checked.sequence) if checked else None,
        products_to_hold=known.products_to_hold if known else None,
        subgroups=_cause_subgroups(checked, products, rows, shown) if checked and ordered else [],
    )
    if not flagged:
        return _Watched(described, np.zeros(len(rows), bool), {})
    return _Watched(described, flagged.outside, {name: flagged.values})


def _behind(cause: ActiveCause, predictor: Predictor | None, products: Products) -> Checked | None:
    """By the latest fit's finding about the cause, if it has one."""
    column = products.column(cause.column)
    if not predictor or not column:
        return None
    for finding, cells in findings_with_keys(predictor.diagnosis, "cause"):
        # A period is counted in the fit's own products, and one that has ended harms no new ones.
        timeless = not any(factor.period for push in finding.pushes for factor in push.factors)
        if (cause.variable, cause.stage) in cells and finding.pushes and timeless:
            behind = predictor.behind(finding, products)
            judged = ~is_blank(column.values)
            if finding.kind == "missing" or finding.lag:
                judged |= ~np.isnan(products.quality.values)
            return Checked(column.values, judged, behind & judged)
    return None


def _cause_subgroups(
    checked: Checked, products: Products, rows: Ints, shown: Ints
) -> list[CauseSubgroup]:
    size, subgroups = max(math.ceil(len(shown) / MOST_SUBGROUPS), 1), []
    for places in shown[len(shown) % size :].reshape(-1, size):
        outside, values = checked.outside[places][checked.judged[places]], checked.values[places]
        numbers = np.zeros(0) if values.dtype.kind == "U" else values[np.isfinite(values)]
        subgroups.append(
            CauseSubgroup(
                row=rows[places[-1]],
                time=_time(products, places[-1]),
                n_products=size,
                share_outside=outside.mean() if len(outside) else None,
                mean=numbers.mean() if len(numbers) else None,
                lowest=numbers.min() if len(numbers) else None,
                highest=numbers.max() if len(numbers) else None,
            )
        )
    return subgroups


def _quality_chart(
    products: Products, rows: Ints, inspected: Ints, diagnosis: Diagnosis | None
) -> QualityChart | None:
    quality = products.quality.take(inspected)
    measure = _measure(quality, diagnosis)
    chart = control_chart(*observed(quality), measure)
    if chart is None:
        return None
    lasts = inspected[chart.starts + chart.size - 1]
    return QualityChart(
        name=quality.name,
        measure=measure,
        higher_is=diagnosis.data.higher_is if diagnosis else quality.higher_is,
        target=quality.target,
        centre=chart.centre,
        n_baseline=chart.n_baseline,
        subgroups=[
            QualitySubgroup(
                row=rows[last],
                time=_time(products, last),
                n_products=chart.size,
                mean=mean,
                low=low,
                high=high,
                signal="above" if mean > high else "below" if mean < low else None,
            )
            for last, mean, low, high in zip(lasts, chart.means, chart.low, chart.high, strict=True)
        ],
    )


def _measure(quality: Quality, diagnosis: Diagnosis | None) -> Measure:
    if quality.exposure is not None or (diagnosis and diagnosis.model.family == "poisson"):
        return "count"
    return "share" if quality.trials is not None or is_binary(quality.values) else "measurement"


def _time(products: Products, place: int) -> str | None:
    moment: Any = None if products.time is None else products.time[place]
    if moment is None or np.isnan(moment):
        return None
    if isinstance(moment, np.datetime64):
        return str(np.datetime_as_string(moment, "s", "UTC"))
    return f"{moment:.15g}"


def _plain(value: Any) -> Any:
    return None if is_blank(np.asarray(value)) else value.item()
