"""The table of those who do the work."""

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base


class Worker(Base):
    """A worker process, counted as alive until `alive_until`."""

    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    alive_until: Mapped[datetime]
