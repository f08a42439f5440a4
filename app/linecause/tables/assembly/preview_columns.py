"""What became of each column of a file, for its preview."""

from collections.abc import Sequence
from dataclasses import replace

from linecause.tables.assembly.uses import Uses
from linecause.tables.basis.outcome import Column, Role
from linecause.tables.layout.matching import quality_columns
from linecause.tables.layout.product_rows import Rows

_SAMPLE_ROWS = 5
_ROLES: dict[str, Role] = {
    "quality": "quality",
    "trials": "trials",
    "exposure": "exposure",
    "lower_limit": "limit",
    "upper_limit": "limit",
    "target": "limit",
    "product": "product",
    "product_prefix": "product",
    "time": "time",
    "time_out": "time",
    "time_of_day": "time",
    "group": "group",
    "stage": "stage",
    "variable": "tag",
    "value": "value",
    "covariates": "covariate",
}


def describe(sources: Sequence[Rows], uses: Uses, others: dict[str, Role]) -> list[Column]:
    """`others`: the roles that no key of the layout gives."""
    layout = uses.layout
    roles = {name: _ROLES.get(key, "ignored") for name, key in layout.columns().items()} | others
    columns: dict[str, Column] = {}
    for source in sources:
        roles |= dict.fromkeys(quality_columns(source.sheet, layout.quality), "quality")
        for name in source.sheet.columns:
            sample = [text[:100] for text in source.sheet.head(name, _SAMPLE_ROWS)]
            columns.setdefault(name, Column(name, roles.get(name, "ignored"), sample))
    for result in uses.outcomes:
        shown = columns.get(result.source, Column(result.source, "ignored", []))
        reason = (layout.guessed_outcomes or {}).get(result.name)
        columns[result.source] = replace(shown, kind=result.kind, is_outcome=True, held_back=reason)
    for covariate in uses.covariates:
        if covariate.source in columns:
            columns[covariate.source] = replace(columns[covariate.source], kind=covariate.kind)
    cells = {cell.name for cell in uses.cells}
    for used in (*uses.cells, *uses.columns):
        if used.source in columns or used.name not in cells or layout.stage:
            sample = columns[used.source].sample if used.source in columns else []
            # In a long file one column runs through all the stages.
            stage = None if layout.stage and used.source != used.name else used.stage
            variable = used.variable if used.source == used.name else used.source
            role: Role = "cell" if stage else "variable"
            columns[used.source] = Column(used.source, role, sample, variable, stage, used.kind)
    return list(columns.values())
