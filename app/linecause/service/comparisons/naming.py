"""What a column is called, and what it is known by from one fit to the next."""

from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import cell_name
from linecause.engine.schema.result import CellName, Diagnosis
from linecause.engine.schema.wording import cell_words

CellKey = tuple[str, str]
"""Variable and stage. They outlast a header's spelling, and results of 0.1.0 have no headers."""


def column_words(key: CellKey, column: str) -> str:
    """The file's own header if there is one, and else such as "roll gap at F3"."""
    if column != cell_name(*key):
        return column
    return cell_words(CellName(variable=key[0], stage=key[1]))


def keys_by_column(diagnosis: Diagnosis) -> dict[str, CellKey]:
    return {cell.column: (cell.variable, cell.stage) for cell in diagnosis.cells}


def findings_with_keys(diagnosis: Diagnosis, status: str) -> list[tuple[Finding, list[CellKey]]]:
    """The causes or the suspects, each with the keys of its columns."""
    keys = keys_by_column(diagnosis)
    return [
        (finding, [keys.get(column, (column, "")) for column in finding.columns])
        for finding in diagnosis.findings
        if finding.status == status
    ]
