"""Turning whatever a route raises into a problem document."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from linecause.api.methods import allowed_methods
from linecause.engine.schema.errors import InputError
from linecause.service.basis.problems import Problem
from linecause.service.basis.refusals import as_problem, problem_response


def install(app: FastAPI) -> None:
    for kind in (Problem, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    problem = as_problem(error)
    if problem is None:
        raise error
    if problem.status == 405:
        problem.headers = {"Allow": allowed_methods(request)}
    return problem_response(problem)
