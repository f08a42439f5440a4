"""The limit that a monitor remembers for a cause, and how products stand against it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from linecause.engine.preparing.ordering import time_order
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.derivation import Derivation
from linecause.engine.schema.products import Flags, Floats, Products, Quality, Texts
from linecause.service.datasets.models import Dataset
from linecause.service.fits.questions import Asked, load_asked
from linecause.service.fits.schemas import Question
from linecause.service.monitors.holding import is_held

RECENT = 100
"""How many of the latest products speak for the line as it is."""


@dataclass(frozen=True, kw_only=True)
class KnownLimit:
    limit: WindowLimit
    run_number: int
    share_outside: float
    """In that run."""
    products_to_hold: int
    derivations: list[Derivation]


KNOWN_LIMIT = TypeAdapter(KnownLimit)


@dataclass(frozen=True)
class Checked:
    """Products against one limit."""

    values: Floats | Texts
    judged: Flags
    """Those of which it can be said. A sensor that has failed holds no limit."""
    outside: Flags

    @property
    def sequence(self) -> Flags:
        return self.outside[self.judged]

    def holds(self, known: KnownLimit) -> bool:
        is_read = 2 * self.judged[-RECENT:].sum() >= len(self.judged[-RECENT:])
        return bool(is_read) and is_held(self.sequence, known.products_to_hold)


def known_limit(item: dict[str, Any]) -> KnownLimit | None:
    """Of one of a monitor's `known_causes`."""
    return KNOWN_LIMIT.validate_python(item["limit"]) if item.get("limit") else None


def load_in_order(
    session: Session,
    dataset: Dataset,
    version: int,
    question: Question,
    columns: Collection[str],
    derivations: Iterable[Derivation],
) -> Asked:
    """Some columns of all products in production order, with those that wait for quality."""
    by_name = {each.name: each for each in derivations}
    asked = load_asked(
        session, dataset, version, None, question, columns=columns, derivations=[*by_name.values()]
    )
    everyone = replace(asked.products, quality=Quality(np.zeros(len(asked.rows))))
    order = time_order(everyone, safeguards=False).rows
    return Asked(asked.products.take(order), asked.rows[order])


def is_blank(values: Floats | Texts) -> Flags:
    return np.asarray(values == "" if values.dtype.kind == "U" else np.isnan(values))


def check(limit: WindowLimit, products: Products) -> Checked | None:
    """As a score's `outside_limits`, but with no fit: a limit outlasts the one that stated it.

    None if the products lack one of its columns.
    """
    found = (products.column(name) for name in limit.columns or [limit.column])
    columns = [column.values for column in found if column]
    if len(columns) < max(len(limit.columns), 1):
        return None
    values: Any = columns[0]
    if limit.required:
        # A product that waits for quality may not have come to the station yet.
        lacking = np.all([is_blank(each) for each in columns], axis=0)
        judged = ~lacking | ~np.isnan(products.quality.values)
        return Checked(values, judged, lacking & judged)
    if values.dtype.kind == "U":
        return Checked(values, values != "", np.isin(values, limit.avoid))
    if limit.combined:
        other: Any = columns[1]
        values = values - other if limit.combined == "difference" else values * other
    low = -np.inf if limit.low is None else limit.low
    high = np.inf if limit.high is None else limit.high
    return Checked(values, ~np.isnan(values), (values < low) | (values > high))
