"""A dataset's serious warnings, which stay with it and reach every fit of it."""

from dataclasses import asdict

from linecause.engine.schema.result import Caution
from linecause.service.datasets.models import Dataset
from linecause.tables import Table
from linecause.tables.basis.errors import quoted


def keep(dataset: Dataset, appended: Table) -> None:
    """Once for each fault of each table, since a feed may repeat one every minute."""
    for notice in (notice for notice in appended.warnings if notice.serious):
        names = [quoted(report.join.table) for report in appended.joins]
        about = [name for name in names if name in notice.message] or [notice.message]
        if not any(
            kept.code == notice.code and all(name in kept.message for name in about)
            for kept in of_version(dataset, dataset.version)
        ):
            dataset.warnings = [*dataset.warnings, asdict(notice) | {"version": dataset.version}]


def of_version(dataset: Dataset, version: int) -> list[Caution]:
    return [
        Caution(code=kept["code"], message=kept["message"], serious=True)
        for kept in dataset.warnings
        if kept.get("serious") and kept.get("version", 1) <= version
    ]
