"""A dataset's derived columns. They are computed from all its products before a question narrows
them, or those that it leaves out would look like stops."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from linecause.engine.preparing.derivations import derived_columns
from linecause.engine.preparing.derived import History, derive
from linecause.engine.schema.derivation import (
    DAY,
    HOUR,
    LOT,
    SINCE_STOP,
    Derivation,
    since_change,
)
from linecause.engine.schema.products import Products
from linecause.tables import Known


def categories_of(known: Known) -> set[str]:
    inputs = (column for column in known.columns if column.role in ("candidate", "covariate"))
    return {column.name for column in inputs if column.kind == "category"}


def derivable_names(known: Known) -> set[str]:
    """Those that a fit of the dataset could derive, but for any that it has as columns."""
    changing = [*categories_of(known), *[LOT] * known.has_groups]
    names = {*map(since_change, changing), *[SINCE_STOP, HOUR, DAY] * (known.time == "date")}
    return names - {column.name for column in known.columns}


def with_derived(
    everything: Products, leave_out: Collection[str], as_fitted: Sequence[Derivation] = ()
) -> Products:
    """`everything` has all the dataset's categories. With `as_fitted`, only those are derived."""
    if as_fitted:
        history = History.of(everything)
        return replace(everything, derived=tuple(derive(each, history) for each in as_fitted))
    kept = (
        column
        for column in derived_columns(everything)
        if column.derivation.name not in leave_out and column.derivation.changed not in leave_out
    )
    return replace(everything, derived=tuple(kept))
