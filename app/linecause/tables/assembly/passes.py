"""A quality file with a row for each pass of a product, which must never be averaged."""

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import unassigned
from linecause.tables.layout.product_rows import as_numbers, id_column, is_constant


def pass_column(second: Sheet, layout: Layout) -> str | None:
    if layout.is_closed or not layout.product or layout.quality not in second.columns:
        return None
    shared = layout.stage and second.find(layout.stage)
    return shared or next(filter(_names_a_pass, unassigned(second, layout)), None)


def one_pass(second: Sheet, column: str, layout: Layout) -> Sheet | None:
    """The rows of the `quality_stage`, if there are any."""
    passes = second.labels(column)
    wanted = [vocab.fold(name) == vocab.fold(layout.quality_stage or "") for name in passes.names]
    return second.keep(np.array([*wanted, False])[passes.codes]) if any(wanted) else None


def settle_passes(
    sheet: Sheet, second: Sheet, column: str, layout: Layout, notes: Notes
) -> tuple[Sheet, Layout]:
    """The quality of the pass that is asked about, or else a layout in which each is a product."""
    assert layout.product and layout.quality
    if chosen := one_pass(second, column, layout):
        return chosen, layout
    ids = id_column(second, layout.product, sheet.labels(layout.product).names)
    if not ids or any(
        is_constant(as_numbers(second.labels(name)), second.labels(ids))
        for name in (column, layout.quality)
    ):
        return second, layout
    passes = second.labels(column).folded()
    if (
        layout.stage
        and second.find(layout.stage)
        and not (layout.product_prefix or layout.quality_stage)
    ):
        notes.assume(
            "product_prefix",
            f"The quality file has a row for each {quoted(column)} of a {quoted(layout.product)}, "
            "so each such pass is a product, and the passes' own difference is adjusted for. To "
            "ask about one pass, name it as `quality_stage`.",
            quality_stage=passes.names[-1],
        )
        # Passes differ by design, so the pass is no cause unless the user asks for that.
        adjusted = [] if layout.stage in (layout.candidates or ()) else [layout.stage]
        return second, layout.but(
            product_prefix=layout.stage,
            stage=None,
            summaries=layout.summaries or ["mean"],
            candidates=layout.candidates or [],
            covariates=[*(layout.covariates or ()), *adjusted],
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
