"""Building blocks of request and reply bodies."""

from typing import Annotated, Any, ClassVar, Generic, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field, StringConstraints
from sqlalchemy.orm import QueryableAttribute, Session

from linecause.service.basis.database import ID_PATTERN

Item = TypeVar("Item")

# Postgres cannot store NUL, and the other control characters have no place in a name.
Name = Annotated[
    str, StringConstraints(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")
]

MOST_QUESTION_VALUES = 20_000
"""Enough for a lag for every column of the widest dataset, and a long question beside it."""


class RequestBody(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    most_values: ClassVar[int] = 1000
    """In a body of this kind, at any depth. A larger one is refused before it is validated."""


class Reply(BaseModel):
    model_config = ConfigDict(
        from_attributes=True, json_schema_serialization_defaults_required=True
    )


class Paging(RequestBody):
    """The query of a list. Subclass it to add filters."""

    limit: int = Field(default=50, ge=1, le=500)
    cursor: str | None = Field(
        default=None, pattern=ID_PATTERN, description="The `next_cursor` of the page before."
    )


class Page(Reply, Generic[Item]):
    """Part of a list, newest first."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")


def read_page(
    session: Session, query: sa.Select[Item], ids: QueryableAttribute[str], paging: Paging
) -> Page[Any]:
    """One page of the rows of `query`; `Page[SomeReply].model_validate` makes a reply of it."""
    if paging.cursor is not None:
        query = query.where(ids < paging.cursor)
    rows = session.scalars(query.order_by(ids.desc()).limit(paging.limit + 1)).all()
    items = list(rows[: paging.limit])
    more = len(rows) > paging.limit
    return Page[Any](items=items, next_cursor=getattr(items[-1], ids.key) if more else None)
