"""A quality file with a row for each pass of a product, which must never be averaged."""

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import unassigned
from linecause.tables.layout.product_rows import as_numbers, id_column, is_constant


def settle_passes(
    sheet: Sheet, second: Sheet, layout: Layout, notes: Notes
) -> tuple[Sheet, Layout]:
    """The quality sheet, and a layout in which each pass is a product, if it has passes."""
    if layout.is_closed or not layout.product or layout.quality not in second.columns:
        return second, layout
    shared = layout.stage and second.find(layout.stage)
    column = shared or next(filter(_names_a_pass, unassigned(second, layout)), None)
    ids = id_column(second, layout.product, sheet.labels(layout.product).names)
    if not column or not ids or is_constant(as_numbers(second.labels(column)), second.labels(ids)):
        return second, layout
    passes = second.labels(column).folded()
    if layout.quality_stage:
        wanted = [vocab.fold(name) == vocab.fold(layout.quality_stage) for name in passes.names]
        if any(wanted):
            return second.keep(np.array([*wanted, False])[passes.codes]), layout
    elif is_constant(as_numbers(second.labels(layout.quality)), second.labels(ids)):
        return second, layout
    elif shared and not layout.product_prefix:
        notes.assume(
            "product_prefix",
            f"The quality file has a row for each {quoted(column)} of a {quoted(layout.product)}, "
            "so each such pass is a product. To ask about one pass, name it as `quality_stage`.",
            quality_stage=passes.names[-1],
        )
        return second, layout.but(
            product_prefix=layout.stage,
            stage=None,
            summaries=layout.summaries or ["mean"],
            candidates=[*(layout.candidates or ()), layout.stage],
        )
    raise TableError(
        "layout_needed",
        f"The quality file has a row for each {quoted(column)} of a product "
        f"({listed(passes.names)}), and their mean would mix them. Name the stage to ask about "
        "as `quality_stage`.",
        layout={"quality_stage": passes.names[-1]},
        choices=passes.names[:100],
    )


def _names_a_pass(name: str) -> bool:
    return vocab.is_stage(name) or vocab.words(name) in (("pass", "no"), ("pass", "number"))
