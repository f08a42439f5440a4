"""The tables that hold keys and dashboard sign-ins. Neither holds a secret, only its hash."""

from datetime import datetime
from typing import Literal

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base

Scope = Literal["read", "write", "admin"]
"""Each includes those before it."""


class ApiKey(Base):
    """Never deleted: the service stays closed for as long as this table has a row."""

    __tablename__ = "api_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    scope: Mapped[Scope] = mapped_column(Text)
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]
    minute_began_at: Mapped[datetime | None]
    """The start of the latest minute in which the key was used."""
    minute_requests: Mapped[int] = mapped_column(default=0)
    """How many of that minute's requests the API processes have reserved."""

    @property
    def last_used_at(self) -> datetime | None:
        return self.minute_began_at


class SignIn(Base):
    __tablename__ = "sign_ins"

    digest: Mapped[str] = mapped_column(primary_key=True)
    key_id: Mapped[str] = mapped_column(ForeignKey(ApiKey.id, ondelete="CASCADE"))
    expires_at: Mapped[datetime]
