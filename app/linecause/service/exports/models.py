"""Results as rows, behind the SQL views that the migrations define for other tools."""

from typing import Literal

from sqlalchemy import BigInteger, ForeignKey, Integer, Text
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base
from linecause.service.fits.models import Fit
from linecause.service.monitors.models import Run


class Rate(Base):
    """Belongs to a monitor's run where there is one, which outlives its fit; else to the fit."""

    __tablename__ = "rates"

    id: Mapped[int] = mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    fit_id: Mapped[str | None] = mapped_column(ForeignKey(Fit.id, ondelete="CASCADE"), index=True)
    run_id: Mapped[str | None] = mapped_column(ForeignKey(Run.id, ondelete="CASCADE"), index=True)
    kind: Mapped[Literal["variable", "stage", "cell"]] = mapped_column(Text)
    variable: Mapped[str | None]
    stage: Mapped[str | None]
    selection_rate: Mapped[float]
    crucial: Mapped[bool]
    importance: Mapped[float | None]
    effect: Mapped[float | None]


class FindingRow(Base):
    """Belongs to a run or to a fit, as a `Rate` does."""

    __tablename__ = "finding_rows"

    id: Mapped[int] = mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    fit_id: Mapped[str | None] = mapped_column(ForeignKey(Fit.id, ondelete="CASCADE"), index=True)
    run_id: Mapped[str | None] = mapped_column(ForeignKey(Run.id, ondelete="CASCADE"), index=True)
    number: Mapped[int]
    kind: Mapped[str | None]
    """None, as is the description, for a run of release 0.1.0 whose fit was already deleted."""
    status: Mapped[str]
    first_column: Mapped[str | None]
    other_columns: Mapped[str | None]
    variable: Mapped[str | None]
    stage: Mapped[str | None]
    description: Mapped[str | None]
    selection_rate: Mapped[float]
    explained: Mapped[float | None]
    lag: Mapped[int | None]
    origin: Mapped[str | None]
    origin_share: Mapped[float | None]
