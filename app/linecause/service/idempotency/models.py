"""The table that remembers what each Idempotency-Key was answered."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base


class RememberedReply(Base):
    __tablename__ = "idempotency_keys"

    digest: Mapped[str] = mapped_column(primary_key=True)
    """Of the caller, the path and the Idempotency-Key."""
    request_digest: Mapped[str]
    reply: Mapped[dict[str, Any]]
    created_at: Mapped[datetime] = mapped_column(index=True)
