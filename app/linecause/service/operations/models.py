"""The table behind the metrics of ended fits."""

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base


class FitTotal(Base):
    """Running totals, shared by all processes and untouched by deleting a fit."""

    __tablename__ = "fit_totals"

    status: Mapped[str] = mapped_column(primary_key=True)
    error_code: Mapped[str] = mapped_column(primary_key=True)
    """Empty unless the status is `failed`."""
    within_seconds: Mapped[float] = mapped_column(primary_key=True)
    """The upper edge of the bucket of time from queueing to end."""
    fits: Mapped[int] = mapped_column(BigInteger)
    seconds: Mapped[float]
    work_seconds: Mapped[float]
