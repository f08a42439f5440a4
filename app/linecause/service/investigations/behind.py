"""The products behind a finding, so that they can be held or inspected."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from linecause.engine import Diagnosis, Finding, Predictor, Products
from linecause.engine.preparing.ordering import time_order
from linecause.engine.preparing.response import observed
from linecause.engine.schema.products import Flags, Ints
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.exports.sheets import Sheet
from linecause.service.fits.departures import is_suspect_in
from linecause.service.fits.questions import Asked, load_asked
from linecause.service.fits.service import diagnosis_of, get_fit, question_of, version_of, window_of
from linecause.service.investigations.schemas import (
    BehindQuery,
    BehindScope,
    ProductBehind,
    ProductsBehind,
    Value,
)
from linecause.tables.basis.errors import counted

_MOST_COLUMNS = 20


@dataclass(frozen=True)
class _Behind:
    products: Products
    rows: Ints
    """Their places in the dataset, from 1."""
    columns: list[str]


def columns_needed(finding: Finding) -> list[str]:
    pushed = (name for push in finding.pushes for f in push.factors for name in f.columns)
    return list(dict.fromkeys([*finding.columns, *pushed]))


def list_behind(session: Session, fit_id: str, number: int, query: BehindQuery) -> ProductsBehind:
    found = _find(session, fit_id, number, query)
    later = np.flatnonzero(found.rows > int(query.cursor or 0))
    page = later[: query.limit]
    products = found.products.take(page)
    labels = _labels(products, found.rows[page])
    readings = _readings(products, found.columns)
    items = [
        ProductBehind.model_validate(
            {key: values[place] for key, values in labels.items()}
            | {"readings": {name: values[place] for name, values in readings.items()}}
        )
        for place in range(len(page))
    ]
    return ProductsBehind(
        total=len(found.rows),
        columns=found.columns,
        items=items,
        next_cursor=str(items[-1].row) if len(later) > len(page) else None,
    )


def sheet_behind(session: Session, fit_id: str, number: int, scope: BehindScope) -> Sheet:
    """All of them, without the labels that the dataset lacks."""
    found = _find(session, fit_id, number, scope)
    products, labels = found.products, _labels(found.products, found.rows)
    had = {"id": products.ids, "time": products.time, "group": products.group}
    columns = [
        *((key, labels[key]) for key in ("row", *(k for k, v in had.items() if v is not None))),
        (products.quality.name, labels["quality"]),
        *_readings(products, found.columns).items(),
    ]
    names, values = zip(*columns, strict=True)
    return Sheet(names, list(zip(*values, strict=True)))


def _find(session: Session, fit_id: str, number: int, scope: BehindScope) -> _Behind:
    fit = get_fit(session, fit_id)
    diagnosis, dataset = diagnosis_of(fit), get_dataset(session, fit.dataset_id)
    if not 0 <= number < len(diagnosis.findings):
        raise Problem(
            404,
            "finding_not_found",
            f"Fit {fit.id} has {counted(len(diagnosis.findings), 'finding')}, numbered from 0, "
            f"and so no finding {number}.",
        )
    finding, question = diagnosis.findings[number], question_of(fit)
    predictor, names = Predictor(diagnosis), columns_needed(finding)
    load = partial(load_asked, session, dataset, columns=names, derivations=predictor.derivations)
    own = asked = load(fit.dataset_version, window_of(fit), question)
    if scope.dataset_version is not None:
        version = version_of(dataset, scope.dataset_version)
        asked = load(version, None, question)
    if not finding.pushes:
        behind = _in_stretches(diagnosis, finding, own, asked)
    else:
        behind = predictor.behind(finding, asked.products)
    rows = np.flatnonzero(behind)
    return _Behind(asked.products.take(rows), asked.rows[rows] + 1, finding.columns[:_MOST_COLUMNS])


def _in_stretches(diagnosis: Diagnosis, finding: Finding, own: Asked, asked: Asked) -> Flags:
    """The fit's products in the finding's stretches, and any others that were made among them."""
    order = time_order(own.products, True)
    analysed = own.rows[order.rows]
    made: NDArray[Any] = analysed
    when: NDArray[Any] = asked.rows
    if order.kind == "time" and own.products.time is not None and asked.products.time is not None:
        made, when = own.products.time[order.rows], asked.products.time
    behind, unjudged = np.zeros(len(asked.rows), bool), ~np.isin(asked.rows, analysed)
    for start, end in _stretches(diagnosis, finding, own.products.quality.values[order.rows]):
        among = when >= np.fmin.reduce(made[start:end])
        if end < len(made):
            among &= when <= np.fmax.reduce(made[start:end])
        behind |= np.isin(asked.rows, analysed[start:end]) | (unjudged & among)
    return behind


def _stretches(
    diagnosis: Diagnosis, finding: Finding, quality: NDArray[Any]
) -> list[tuple[int, int]]:
    episodes = [(e.start, e.end) for e in diagnosis.episodes if is_suspect_in(finding, e)]
    if episodes:
        return episodes
    # A result of 0.1.0 knows only the step at which a suspect changed.
    places = {(c.variable, c.stage) for c in diagnosis.cells if c.column in finding.columns}
    steps = [s.position for s in diagnosis.suspects if (s.variable, s.stage) in places]
    sign = -1 if diagnosis.data.higher_is == "better" else 1
    return [
        (at, len(quality)) if sign * (quality[at:].mean() - quality[:at].mean()) > 0 else (0, at)
        for at in steps[:1]
    ]


def _labels(products: Products, rows: Ints) -> dict[str, list[Value]]:
    time: NDArray[Any] | None = products.time
    nothing = np.full(len(rows), "")
    times: NDArray[Any] = nothing
    if time is not None and time.dtype.kind == "M":
        whole = (time == time.astype("datetime64[s]")) | np.isnan(time)
        times = np.datetime_as_string(time, "s" if whole.all() else "ms", "UTC")
    elif time is not None:
        times = np.array([f"{moment:.15g}" for moment in time.tolist()], str)
    return {
        "row": rows.tolist(),
        "id": _plain(nothing if products.ids is None else products.ids),
        "time": _plain(nothing if time is None else np.where(np.isnan(time), "", times)),
        "group": _plain(nothing if products.group is None else products.group),
        "quality": _plain(observed(products.quality)[0]),
    }


def _readings(products: Products, names: list[str]) -> dict[str, list[Value]]:
    columns = (products.column(name) for name in names)
    return {column.name: _plain(column.values) for column in columns if column}


def _plain(values: NDArray[Any]) -> list[Value]:
    blank = values == "" if values.dtype.kind == "U" else np.isnan(values)
    return [None if lacks else value for value, lacks in zip(values.tolist(), blank, strict=True)]
