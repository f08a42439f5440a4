"""Bounds on a JSON body, which hold before FastAPI validates it on the event loop.

Pydantic reports every wrong value with the whole path to it, so the cost of a bad body is its
number of values times the length of its keys. Both are bounded here, and its bytes in `middleware`.
"""

from typing import Any

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError
from starlette.datastructures import Headers

from linecause.service.basis.problems import Problem, invalid_request
from linecause.service.basis.schemas import RequestBody

MOST_BYTES = 2**20
"""Of any JSON body but an upload, which is read from a file on a thread."""
_SMALL_BYTES = 2**11
"""Whatever so few bytes hold is validated in about a millisecond."""
_LONGEST_KEY = 1000


def says_json(headers: Headers) -> bool:
    return "json" in headers.get("content-type", "").partition(";")[0].lower()


async def check_json_body(request: Request) -> None:
    """A dependency of every route, which does nothing for those that take no model."""
    field = getattr(request.scope["route"], "body_field", None)
    if field and says_json(request.headers) and len(await request.body()) > _SMALL_BYTES:
        await run_in_threadpool(_check, field.field_info.annotation, await request.json())


def _check(model: type[RequestBody], body: Any) -> None:
    waiting, count = [body], 1
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict) and max(map(len, value), default=0) > _LONGEST_KEY:
            message = f"A key is over {_LONGEST_KEY:,} characters long"
            raise invalid_request([{"type": "too_long", "loc": ("body",), "msg": message}])
        if isinstance(value, dict | list):
            count += len(value)
            if count > model.most_values:
                raise Problem(
                    413,
                    "too_large",
                    f"The body holds over {model.most_values:,} values, which is more than this "
                    "route can use.",
                )
            waiting += value.values() if isinstance(value, dict) else value
    try:
        model.model_validate(body)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        raise invalid_request(faults, "body") from None
