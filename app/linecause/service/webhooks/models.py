"""The tables that hold webhooks and their messages."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base

EventType = Literal[
    "fit.succeeded", "fit.failed", "fit.cancelled", "monitor.causes_changed", "monitor.run_failed"
]
DeliveryStatus = Literal["pending", "delivered", "failed"]


class Webhook(Base):
    __tablename__ = "webhooks"

    id: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str]
    events: Mapped[list[str]]
    secret: Mapped[str]
    """Signing needs the secret itself, so unlike a key it cannot be stored as a hash."""
    created_at: Mapped[datetime]


class Delivery(Base):
    """One message to one webhook: the outbox while it is pending, and then the log."""

    __tablename__ = "webhook_deliveries"

    id: Mapped[str] = mapped_column(primary_key=True)
    webhook_id: Mapped[str] = mapped_column(ForeignKey(Webhook.id, ondelete="CASCADE"), index=True)
    payload: Mapped[dict[str, Any]]
    status: Mapped[DeliveryStatus] = mapped_column(Text)
    attempts: Mapped[list[Any]]
    next_attempt_at: Mapped[datetime | None] = mapped_column(index=True)
    """None unless pending. While an attempt is under way, when its sender is taken for dead."""
    created_at: Mapped[datetime]
