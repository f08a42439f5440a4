"""Outcomes that a question tries as causes."""

from collections.abc import Collection
from dataclasses import replace

from linecause.engine.schema.products import Column, Products
from linecause.tables import Known
from linecause.tables.basis.known import DatasetColumn


def as_candidates(products: Products, names: Collection[str], known: Known) -> Products:
    """With these outcomes among the `columns` instead."""
    if not names:
        return products
    tried = (
        Column(column.name, products.outcomes[column.name], *_place(column, known), column.unit)
        for column in known.beside("outcome")
        if column.name in names
    )
    return replace(
        products,
        columns=(*products.columns, *tried),
        outcomes={k: v for k, v in products.outcomes.items() if k not in names},
        guessed_outcomes={k: v for k, v in products.guessed_outcomes.items() if k not in names},
    )


def _place(column: DatasetColumn, known: Known) -> tuple[str, str | None]:
    """Its own variable and stage, unless the line lacks the stage or another column is there."""
    taken = {(c.variable, c.stage) for c in known.columns if c is not column and not c.is_empty}
    on_the_line = column.stage is None or column.stage in known.stages
    if column.variable and on_the_line and (column.variable, column.stage) not in taken:
        return column.variable, column.stage
    return column.name, None
