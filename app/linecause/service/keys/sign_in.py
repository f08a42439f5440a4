"""Trading a key for a cookie, so that a browser never keeps the key itself."""

from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.database import now
from linecause.service.keys.caller import Caller
from linecause.service.keys.models import ApiKey, SignIn
from linecause.service.keys.secrets import digest, new_cookie
from linecause.service.keys.service import caller_with

COOKIE = "linecause_session"
LIFETIME = timedelta(hours=12)


def sign_in(session: Session, secret: str) -> str | None:
    """The value for the cookie, or None if the key is unknown or revoked."""
    caller = caller_with(session, secret)
    if caller is None:
        return None
    session.execute(sa.delete(SignIn).where(SignIn.expires_at < now()))
    cookie = new_cookie()
    session.add(SignIn(digest=digest(cookie), key_id=caller.key_id, expires_at=now() + LIFETIME))
    return cookie


def sign_out(session: Session, cookie: str) -> None:
    session.execute(sa.delete(SignIn).where(SignIn.digest == digest(cookie)))


def signed_in_caller(session: Session, cookie: str) -> Caller | None:
    """None once the sign-in has expired or ended, or its key has been revoked."""
    key = session.scalar(
        sa.select(ApiKey)
        .join(SignIn)
        .where(
            SignIn.digest == digest(cookie), SignIn.expires_at > now(), ApiKey.revoked_at.is_(None)
        )
    )
    if key is None:
        return None
    return Caller(key.id, key.name, key.scope, csrf_token=digest(f"csrf:{cookie}"))
