"""The tables that hold datasets."""

from datetime import datetime
from typing import Any, cast

from pydantic import TypeAdapter
from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base
from linecause.tables import DatasetColumn, Known

KNOWN = TypeAdapter(Known)


class Dataset(Base):
    """The newest version's description. The products themselves are in the chunks."""

    __tablename__ = "datasets"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    format_version: Mapped[int]
    version: Mapped[int]
    n_products: Mapped[int]
    n_with_quality: Mapped[int]
    form: Mapped[dict[str, Any]]
    """`known`, as JSON."""
    units: Mapped[dict[str, Any]]
    warnings: Mapped[list[Any]]
    """Notices. That of an append has the `version` from which it holds."""
    assumptions: Mapped[list[Any]]
    created_at: Mapped[datetime]
    updated_at: Mapped[datetime]

    @property
    def known(self) -> Known:
        """The names and columns that every product of this dataset has."""
        # Parsed once for each value of `form`, which is only ever replaced whole.
        form, known = vars(self).get("_parsed", (None, None))
        if form is not self.form:
            known = KNOWN.validate_python(self.form)
            known = known if known.columns else known.with_bare_columns(self.units)
            vars(self)["_parsed"] = self.form, known
        return cast(Known, known)

    def remember(self, known: Known) -> None:
        self.form = KNOWN.dump_python(known, mode="json")

    @property
    def columns(self) -> list[DatasetColumn]:
        return [c for c in self.known.columns if not (c.in_grid and c.is_empty)]

    @property
    def variables(self) -> list[str]:
        """All that are read at stages: those of the grid, and then the others."""
        columns = (c for c in self.form.get("columns", ()) if c["role"] == "candidate")
        others = (c["variable"] for c in columns if c["stage"] and c["kind"] == "reading")
        return list(dict.fromkeys([*self.form["variables"], *others]))

    @property
    def stages(self) -> list[str]:
        return list(self.form["stages"])

    @property
    def covariates(self) -> list[str]:
        return list(self.form["covariates"])

    @property
    def layout(self) -> dict[str, Any]:
        layout = _without_blanks(self.form["layout"])
        if "joins" in layout:
            layout["joins"] = list(map(_without_blanks, layout["joins"]))
        return layout


def _without_blanks(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _dataset_key() -> Mapped[str]:
    return mapped_column(ForeignKey(Dataset.id, ondelete="CASCADE"), primary_key=True)


class Chunk(Base):
    """Part of what one version changed; never altered. Version v is all chunks up to v."""

    __tablename__ = "dataset_chunks"

    dataset_id: Mapped[str] = _dataset_key()
    version: Mapped[int] = mapped_column(primary_key=True)
    part: Mapped[int] = mapped_column(primary_key=True)
    labels: Mapped[bytes]
    readings: Mapped[bytes | None]
    """None where the chunk only sets quality values."""


class CompactedChunk(Base):
    """Part of what a run of versions changed in all. It only saves reading their chunks."""

    __tablename__ = "dataset_compacted_chunks"

    dataset_id: Mapped[str] = _dataset_key()
    first_version: Mapped[int] = mapped_column(primary_key=True)
    """1 makes it a snapshot."""
    version: Mapped[int] = mapped_column(primary_key=True)
    part: Mapped[int] = mapped_column(primary_key=True)
    labels: Mapped[bytes]
    readings: Mapped[bytes | None]


class KnownProduct(Base):
    """Lets an append recognise a product without reading the dataset."""

    __tablename__ = "dataset_products"
    __table_args__ = ({"sqlite_with_rowid": False},)

    dataset_id: Mapped[str] = _dataset_key()
    key: Mapped[bytes] = mapped_column(primary_key=True)
    position: Mapped[int | None]
    """None for a quality value that came before its product."""
    digest: Mapped[bytes | None]
    quality: Mapped[float | None]
    trials: Mapped[float | None]
    exposure: Mapped[float | None]
    outcomes: Mapped[bytes | None]
    """A JSON list in the dataset's order; None while all are blank."""
    version: Mapped[int | None]
    part: Mapped[int | None]
    """The chunk with its newest readings. Only a product with an id is sure to have it."""
    visits: Mapped[bytes | None]
    """Its steps, as JSON, in a dataset whose waits and durations are worked out from them."""
