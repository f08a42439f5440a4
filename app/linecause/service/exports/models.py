"""Selection rates as rows, and the SQL view through which other tools read them."""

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


SELECTION_RATES_VIEW = """
CREATE VIEW selection_rates AS
SELECT f.finished_at, f.id AS fit_id, d.id AS dataset_id, d.name AS dataset_name,
       CAST(NULL AS TEXT) AS monitor_id, CAST(NULL AS TEXT) AS monitor_name, f.verdict,
       r.kind, r.variable, r.stage, r.selection_rate, r.crucial, r.importance, r.effect
FROM rates r
JOIN fits f ON f.id = r.fit_id
JOIN datasets d ON d.id = f.dataset_id
UNION ALL
SELECT u.finished_at, u.fit_id, d.id, d.name, m.id, m.name, u.verdict,
       r.kind, r.variable, r.stage, r.selection_rate, r.crucial, r.importance, r.effect
FROM rates r
JOIN monitor_runs u ON u.id = r.run_id
JOIN monitors m ON m.id = u.monitor_id
JOIN datasets d ON d.id = m.dataset_id
"""
