"""The derived columns of products that are scored: as sent, from their times, or counted on from
the dataset's own products."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine.preparing.derived import History, as_column, derive
from linecause.engine.schema.derivation import DAY, HOUR, LEVELS, LOT, Derivation
from linecause.engine.schema.products import Column, Flags, Floats, Ints, Products, Texts
from linecause.engine.schema.result import Caution
from linecause.engine.schema.wording import counted
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.versions import load_products
from linecause.tables import Known
from linecause.tables.basis.errors import quoted
from linecause.tables.basis.known import DatasetColumn

# After a gap of this many times the dataset's longest, the dataset is out of date: products were
# more likely made and not sent than not made.
_LONGEST_GAP = 2
_MOST_KEPT = 8


@dataclass(frozen=True)
class Stored:
    """A dataset's products, as far as counts depend on them."""

    history: History
    ids: Texts | None


_kept: OrderedDict[tuple[str, int, frozenset[str]], Stored] = OrderedDict()
_kept_lock = threading.Lock()


def accepting(known: Known, whole: Known, derivations: Sequence[Derivation]) -> Known:
    """`known` with the derived columns, and with the time and the lot of `whole` if they need them.

    A weekday is read as an outcome, since those may be absent with no warning.
    """
    extra = (
        DatasetColumn(name=d.name, variable=d.name, role="outcome", kind="category")
        if d.name == DAY
        else DatasetColumn(name=d.name, variable=d.name, role="candidate", kind="reading")
        for d in derivations
    )
    return replace(
        known,
        columns=(*known.columns, *extra),
        time=whole.time if derivations else known.time,
        has_groups=whole.has_groups and any(LOT in (d.changed, d.within) for d in derivations),
    )


def load_stored(
    session: Session, dataset_id: str, derivations: Sequence[Derivation]
) -> Stored | None:
    """The newest version. None if there is nothing to count."""
    if not any(each.is_count for each in derivations):
        return None
    names = frozenset(name for d in derivations for name in (d.changed, d.within) if name)
    dataset = get_dataset(session, dataset_id)
    key = dataset.id, dataset.version, names
    stored = _kept.get(key)
    if stored is None:
        products = load_products(session, dataset, dataset.version, columns=names)
        stored = Stored(History.of(products), products.ids)
        with _kept_lock:
            _kept[key] = stored
            if len(_kept) > _MOST_KEPT:
                _kept.popitem(last=False)
    return stored


def with_derived(
    products: Products, derivations: Sequence[Derivation], stored: Stored | None
) -> tuple[Products, list[Caution]]:
    if not derivations:
        return products, []
    history, columns, cautions = History.of(products), [], []
    for derivation in derivations:
        sent = _sent(products, derivation)
        if stored is not None and derivation.is_count:
            values = _counted_on(derivation, stored, history, products.ids)
            column = Column(derivation.name, values, derivation.name)
        else:
            column = as_column(derive(derivation, history))
        column = replace(column, values=np.where(_blank(sent), column.values, sent))
        columns.append(column)
        if missing := int(_blank(column.values).sum()):
            cautions.append(_missing_caution(derivation, missing))
        elif derivation.is_count and (_blank(sent) & ~_is_stored(products, stored)).any():
            message = (
                f"{quoted(derivation.name)} was counted from the dataset's products, as if none "
                "were made between those and these. If some were, send it as a column."
            )
            cautions.append(Caution(code="derived_counted", message=message))
    names = {each.name for each in derivations}
    recorded = (column for column in products.columns if column.name not in names)
    return replace(products, columns=(*recorded, *columns)), cautions


def _is_stored(products: Products, stored: Stored | None) -> Flags:
    if stored is None or stored.ids is None or products.ids is None:
        return np.zeros(len(products.x), bool)
    return _places_by_id(stored.ids, products.ids) >= 0


def _missing_caution(derivation: Derivation, count: int) -> Caution:
    why = "do not follow on from the dataset's" if derivation.is_count else "have no time"
    return Caution(
        code="derived_missing",
        message=f"{quoted(derivation.name)} is unknown for {counted(count, 'product')}, since the "
        f"products {why}, so their scores leave it out. Send it as a column.",
    )


def _blank(values: Floats | Texts) -> Flags:
    return np.asarray(values == "" if values.dtype.kind == "U" else np.isnan(values))


def _sent(products: Products, derivation: Derivation) -> Floats | Texts:
    """What the caller sent under the column's name, checked; blank where nothing was."""
    name, column = derivation.name, products.column(derivation.name)
    nothing = np.full(len(products.x), "" if name == DAY else np.nan)
    values = products.outcomes.get(name, nothing) if column is None else column.values
    blank = _blank(values)
    if name == DAY:
        values = np.char.capitalize(np.asarray(values, str))
        valid, wanted = np.isin(values, LEVELS[DAY]), "Monday to Sunday"
    else:
        numbers, most = np.asarray(values, float), 24 if name == HOUR else np.inf
        valid = (numbers >= 0) & (numbers < most)
        wanted = "0 to 23" if name == HOUR else "0 or more"
    for row in np.flatnonzero(~valid & ~blank)[:1]:
        message = f"{quoted(name)} of product {row + 1} is {values[row]}; it must be {wanted}."
        raise Problem(422, "reading_out_of_range", message)
    if name == HOUR:
        return np.where(blank, "", np.array(LEVELS[HOUR])[np.nan_to_num(values).astype(int)])
    return values


def _counted_on(derivation: Derivation, stored: Stored, new: History, ids: Texts | None) -> Floats:
    """A stored product has its own count, and those after the last go on from there."""
    old, m = stored.history, len(new.order)
    n = len(old.order)
    if ids is None or stored.ids is None:
        places = _places_by_time(derivation.within, old, new)
    else:
        places = _places_by_id(stored.ids, ids)
    follows = (places < 0) & _follows(derivation, old, new)
    later = new.order[follows[new.order]]
    names = {derivation.changed, derivation.within} & old.categories.keys()
    joined = History(
        np.r_[old.seconds, new.seconds[later]],
        {
            name: np.concatenate([values, new.categories.get(name, np.full(m, ""))[later]])
            for name, values in old.categories.items()
            if name in names
        },
        np.r_[old.order, n + np.arange(len(later))],
    )
    places[later] = n + np.arange(len(later))
    return np.where(places >= 0, derive(derivation, joined).values[places], np.nan)


def _places_by_id(stored: Texts, ids: Texts) -> Ints:
    """Each product's row in the dataset, or −1."""
    rows = np.flatnonzero(np.isin(stored, ids[ids != ""]))
    by_id = dict(zip(stored[rows].tolist(), rows.tolist(), strict=True))
    return np.array([by_id.get(each, -1) for each in ids.tolist()], np.intp)


def _places_by_time(within: str | None, old: History, new: History) -> Ints:
    """The row of the first stored product that the same machine made at the same time, or −1."""
    places, before = np.full(len(new.order), -1), old.machines(within)
    for machine, rows in new.machines(within).items():
        stored = before.get(machine, rows[:0])
        stored = stored[~np.isnan(old.seconds[stored])]
        if len(stored):
            at = old.seconds[stored].searchsorted(new.seconds[rows]).clip(max=len(stored) - 1)
            places[rows] = np.where(old.seconds[stored[at]] == new.seconds[rows], stored[at], -1)
    return places


def _follows(derivation: Derivation, old: History, new: History) -> Flags:
    """Whether each new product comes after its machine's stored ones, with no gap unheard of."""
    follows, before = np.zeros(len(new.order), bool), old.machines(derivation.within)
    for machine, rows in new.machines(derivation.within).items():
        times = old.seconds[before.get(machine, rows[:0])]
        times = times[~np.isnan(times)]
        if len(times) < 2:
            follows[rows] = machine in before
            continue
        rows = rows[new.seconds[rows] > times[-1]]
        gaps = np.diff(new.seconds[rows], prepend=times[-1])
        follows[rows] = np.maximum.accumulate(gaps) <= _LONGEST_GAP * np.diff(times).max()
    if derivation.changed:
        follows &= new.categories.get(derivation.changed, np.full(len(follows), "")) != ""
    return follows
