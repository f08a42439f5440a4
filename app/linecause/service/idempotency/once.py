"""Creating something at most once for each Idempotency-Key.

The key is written in the transaction that creates the thing. After a crash there are both or
neither, and a concurrent retry waits on the key's row and then finds the first reply. So no key
is ever "in progress", and a refused request leaves its key unused.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import locked, now
from linecause.service.basis.problems import Problem
from linecause.service.idempotency.models import RememberedReply
from linecause.service.keys.caller import CurrentCaller

KEPT_FOR = timedelta(days=7)
REPLAYED_HEADER = "Idempotency-Replayed"
Answer = TypeVar("Answer", bound=BaseModel)


@dataclass(frozen=True)
class Idempotency:
    digest: str | None
    """None when the request has no Idempotency-Key."""
    response: Response

    def __call__(
        self,
        session: Session,
        model: type[Answer],
        *,
        asked: Sequence[object],
        create: Callable[[], Answer],
    ) -> Answer:
        """The reply of `create`, or that of the first request with this key.

        Call it first in a write transaction. `asked` is what makes the request the same one:
        bodies, plain values, and the paths of uploads, which count by their content.
        """
        if self.digest is None:
            return create()
        request_digest = _digest([_comparable(part) for part in asked])
        remembered = _take(session, self.digest, request_digest)
        if remembered.request_digest != request_digest:
            raise Problem(
                422,
                "idempotency_key_reused",
                "This Idempotency-Key was used for a different request. Send a new key with "
                "each new request, and the same key only with a retry.",
            )
        if remembered.reply:
            self.response.headers[REPLAYED_HEADER] = "true"
            return model.model_validate(remembered.reply)
        reply = create()
        remembered.reply = reply.model_dump(mode="json")
        return reply


async def _idempotency(
    request: Request,
    response: Response,
    caller: CurrentCaller,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            pattern=r"^[ -~]{1,255}$",
            description="Any text unique to this request. For seven days a retry with it "
            f"creates nothing, and gets the first reply with `{REPLAYED_HEADER}: true`.",
            examples=["line-2-2026-03-14-early"],
        ),
    ] = None,
) -> Idempotency:
    digest = None if key is None else _digest([caller.key_id, request.scope["path"], key])
    return Idempotency(digest, response)


Once = Annotated[Idempotency, Depends(_idempotency)]


def forget_old_keys(context: Context) -> None:
    old = RememberedReply.created_at < now() - KEPT_FOR
    with context.database.read() as session:
        if not session.scalar(sa.select(sa.exists().where(old))):
            return
    with context.database.write() as session:
        session.execute(sa.delete(RememberedReply).where(old))


def _take(session: Session, digest: str, request_digest: str) -> RememberedReply:
    """The key's row, locked. Its reply is empty if this transaction made it."""
    insert = sqlite.insert if session.get_bind().dialect.name == "sqlite" else postgresql.insert
    row = {"digest": digest, "request_digest": request_digest, "reply": {}, "created_at": now()}
    session.execute(insert(RememberedReply).values(row).on_conflict_do_nothing())
    # Missing only if the row in the way expired between the two statements.
    return locked(session, RememberedReply, digest) or _take(session, digest, request_digest)


def _comparable(part: object) -> object:
    if isinstance(part, Path):
        with part.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(part, BaseModel):
        return part.model_dump()
    return part


def _digest(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=to_jsonable_python)
    return hashlib.sha256(text.encode()).hexdigest()
