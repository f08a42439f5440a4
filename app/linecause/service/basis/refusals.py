"""Which exceptions are refusals, and how one is sent."""

import json
from asyncio import CancelledError
from http import HTTPStatus

from fastapi import Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from linecause.engine.schema.errors import InputError
from linecause.service.basis.database import is_outage
from linecause.service.basis.outages import READ_ONLY, reason_of, sqlstate
from linecause.service.basis.problems import MEDIA_TYPE, Problem, invalid_request
from linecause.tables import TableError

_UNTRANSLATABLE = "22P05"


def as_problem(error: BaseException) -> Problem | None:
    """The refusal that an exception stands for; None if it is a fault of ours."""
    if isinstance(error, Problem):
        return error
    if isinstance(error, TableError):
        return Problem(
            413 if error.too_large else 422, error.code, error.message, **error.details()
        )
    if isinstance(error, InputError):
        return Problem(422, error.code, error.message)
    if isinstance(error, RequestValidationError):
        return invalid_request(error.errors())
    if isinstance(error, HTTPException):
        if isinstance(error.__cause__, Problem | InputError):  # Raised while reading the body.
            return as_problem(error.__cause__)
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        return Problem(error.status_code, code, f"{error.detail}.", headers=error.headers)
    if is_outage(error):
        state = "read-only" if sqlstate(error) == READ_ONLY else "unavailable"
        detail = f"The database is {state}. Try again shortly."
        return Problem(503, "database_unavailable", detail, headers={"Retry-After": "2"})
    if sqlstate(error) == _UNTRANSLATABLE:
        detail = f"The database must be moved to UTF8 to store this: {reason_of(error)}."
        return Problem(422, "unstorable_text", detail)
    return None


def is_failure(error: BaseException) -> bool:
    """False for a signal to stop. A panic in a Rust library is a failure, yet no `Exception`."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(is_failure, error.exceptions))
    return not isinstance(error, CancelledError | GeneratorExit | KeyboardInterrupt | SystemExit)


def problem_response(problem: Problem) -> Response:
    # ASCII escapes, because a message may quote text that is not valid Unicode.
    body = json.dumps(problem.document())
    return Response(body, problem.status, problem.headers, MEDIA_TYPE)
