"""Creating, finding and revoking keys."""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.database import find, new_id, now
from linecause.service.keys.caller import Caller
from linecause.service.keys.models import ApiKey, Scope
from linecause.service.keys.secrets import digest, new_key

# Every request runs this, and building a statement costs more than running it.
_LIVE_KEY = sa.select(ApiKey.id, ApiKey.name, ApiKey.scope).where(
    ApiKey.digest == sa.bindparam("digest"), ApiKey.revoked_at.is_(None)
)


def create_key(session: Session, name: str, scope: Scope) -> tuple[ApiKey, str]:
    """The stored key and its secret, which cannot be had again."""
    secret = new_key()
    key = ApiKey(id=new_id("key"), name=name, scope=scope, digest=digest(secret), created_at=now())
    session.add(key)
    return key, secret


def list_keys(session: Session) -> Sequence[ApiKey]:
    return session.scalars(sa.select(ApiKey).order_by(ApiKey.id)).all()


def revoke_key(session: Session, key_id: str) -> ApiKey:
    key = find(session, ApiKey, key_id, lock=True)
    key.revoked_at = key.revoked_at or now()
    return key


def keys_exist(session: Session) -> bool:
    """Revoked keys count, or revoking a leaked key could open the service to everyone."""
    return session.scalar(sa.select(ApiKey.id).limit(1)) is not None


def caller_with(session: Session, secret: str) -> Caller | None:
    """None if the key is unknown or revoked."""
    row = session.connection().execute(_LIVE_KEY, {"digest": digest(secret.strip())}).first()
    return None if row is None else Caller(*row)
