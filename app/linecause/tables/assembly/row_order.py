"""Says whether the order of a dataset's first rows is taken for that of production."""

from dataclasses import replace

import numpy as np

from linecause.engine.preparing.ordering import Order, production_order
from linecause.engine.schema.products import Products
from linecause.tables.basis.errors import listed
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes

_FEWEST = 8
"""So few products cannot be fitted, and show no order."""


def settle_row_order(products: Products, layout: Layout, notes: Notes) -> tuple[Products, Layout]:
    """The products take only the user's `row_order`; the layout shows the one worked out too."""
    if layout.row_order:
        return replace(products, row_order=layout.row_order), layout
    if np.count_nonzero(~np.isnan(products.quality.values)) < _FEWEST:
        return products, layout
    with np.errstate(all="ignore"):
        order = production_order(products)
    if not order.is_time:
        message = f"The rows are {_sorted_by(order)}, so their order is not taken for time."
        notes.assume("row_order", message, row_order="time")
    elif order.kind != "time":
        notes.assume("row_order", "The rows are in the order of production.", row_order="none")
    return products, layout.but(row_order="time" if order.is_time else "none")


def _sorted_by(order: Order) -> str:
    if order.sorted_by:
        return f"sorted by {listed(order.sorted_by, 4)}"
    return "sorted by quality" if order.kind == "sorted_by_quality" else "sorted"
