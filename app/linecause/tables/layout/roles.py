"""Gives every role in a layout to a column of the file at hand."""

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.known import Known
from linecause.tables.basis.layout_keys import QUALITY_KEYS, Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import bind, bind_all, unassigned
from linecause.tables.layout.quality_column import find_quality, quality_column
from linecause.tables.layout.shape import find_labels, find_structure, has_repeating_product
from linecause.tables.layout.tags import find_tags, find_unnamed_tags, lift_tags

_SHAPE_KEYS = ("stage", "variable", "value")


def find_roles(
    sheet: Sheet, second: Sheet | None, layout: Layout, limits: Limits, notes: Notes
) -> tuple[Sheet, Layout]:
    """For the first file of a dataset: what the layout leaves out is worked out."""
    if layout.is_closed and not (layout.at_stage or layout.outcomes or layout.quality_stage):
        named = [*(layout.covariates or ()), *(layout.categorical or ())]
        layout = layout.but(covariates=list(dict.fromkeys(named)))
    else:
        layout = layout.but(candidates=layout.candidates or [])
    layout = bind(layout, [sheet], _SHAPE_KEYS)
    tagged = find_tags(sheet, layout)
    # A flat table may well have columns called sensor and value.
    if layout.variable or (tagged.variable and has_repeating_product(sheet, second, tagged)):
        layout = tagged
    if layout.variable:
        sheet, layout = lift_tags(sheet, layout, limits, notes, guess=True)
    layout = bind_all(layout, [sheet, second] if second else [sheet])
    layout = find_quality(second or sheet, layout, notes, alone=second is not None)
    layout = find_structure(sheet, second, layout, notes)
    return sheet, find_labels(sheet, find_unnamed_tags(sheet, layout, notes), notes)


def roles_of_dataset(
    sheet: Sheet, second: Sheet | None, layout: Layout, known: Known, limits: Limits, notes: Notes
) -> tuple[Sheet, Layout]:
    """For a later file: the dataset's roles, though columns may be missing and the shape new."""
    wanted = layout if layout.quality else _named_as_arrays(layout, known)
    flat = bool(layout.quality) and not (layout.stage or layout.pattern)
    layout = bind(wanted, [sheet], _SHAPE_KEYS, required=False)
    if not (layout.variable and layout.value):
        layout = layout.but(variable=None, value=None)
    new = [name for name in unassigned(sheet, layout) if not known.find(name, name, None)]
    if any(map(vocab.is_stage, new)) and not layout.stage:
        layout = layout.but(pattern=None)
    layout = find_tags(sheet, layout)
    if layout.variable:
        sheet, layout = lift_tags(sheet, layout, limits, notes, guess=not flat)
    sheets = [sheet, second] if second else [sheet]
    layout = bind_all(layout, sheets, required=False)
    if second and layout.quality is None:
        layout = layout.but(quality=quality_column(second, layout, notes, alone=True))
    if layout.quality:
        # Quality may wait, but once it is there it means nothing without its trials or limits.
        bind(wanted, sheets, QUALITY_KEYS[1:])
    needs_ids = layout.stage or layout.variable or known.has_ids
    if not (flat or layout.stage or layout.pattern) or (needs_ids and layout.product is None):
        layout = find_structure(sheet, second, layout, notes)
    return sheet, layout if known.layout.quality else find_labels(sheet, layout, notes)


def _named_as_arrays(layout: Layout, known: Known) -> Layout:
    """A dataset that came as arrays has no columns, so a file for it uses the arrays' names."""
    return layout.but(
        quality=known.quality_name,
        time="time" if known.time else None,
        group="group" if known.has_groups else None,
        trials="trials" if known.has_trials else None,
        exposure="exposure" if known.has_exposure else None,
        covariates=list(known.covariates),
        candidates=[],
        categorical=[name for name, kind in known.covariates.items() if kind == "category"],
    )
