"""What holds for every page: its headers, the CSRF check on its forms, and refusals as pages."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.datastructures import FormData

from linecause.engine.schema.settings import Settings
from linecause.service.basis.problems import Problem
from linecause.service.basis.refusals import as_problem
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import describe
from linecause.service.fits.service import question_of
from linecause.service.keys.caller import Caller, CurrentCaller
from linecause.web.forms import layout
from linecause.web.templating import environment, render
from linecause.web.wording import METHODS

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    # With no-referrer, browsers send "Origin: null" on a form's POST, which the guard refuses.
    "Referrer-Policy": "same-origin",
    # Plant computers are shared: Back must not show a result after its owner has signed out.
    "Cache-Control": "no-store",
}


def fit_words(fit: Fit) -> list[str]:
    """What sets a fit apart from the plain one of its dataset."""
    method = fit.settings["method"]
    phrases = [
        *describe(question_of(fit)),
        method != Settings.method and METHODS[method],
        fit.settings["preset"] == "paper" and "paper preset",
        fit.window and not fit.monitor_id and "part of the dataset",
        fit.monitor_id and "by a monitor",
    ]
    return [phrase for phrase in phrases if isinstance(phrase, str)]


# Added here, so that the report can be made without importing the readers of files.
environment.filters.update(fit_words=fit_words)
environment.filters.update(in_controls=layout.in_controls, as_controls=layout.describe)


class PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                response = await handle(request)
            except Exception as error:
                if (problem := as_problem(error)) is None:
                    raise
                response = page(request, "problem.html", problem.status, problem=problem.document())
                response.headers.update(problem.headers)
            response.headers.update(HEADERS)
            return response

        return handle_as_page


def page_router() -> APIRouter:
    return APIRouter(route_class=PageRoute, include_in_schema=False)


def page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    caller = getattr(request.state, "caller", None)
    section = "/" + request.url.path.split("/")[1]
    return HTMLResponse(render(template, caller=caller, section=section, **values), status)


def go_to(address: str) -> RedirectResponse:
    return RedirectResponse(address, 303)


def check_csrf(caller: Caller, token: str | None) -> None:
    if not caller.accepts_csrf(token):
        raise Problem(
            403,
            "invalid_csrf_token",
            "This form is from before you last signed in, or from another site. "
            "Reload the page and try again.",
        )


async def own_form(request: Request, caller: CurrentCaller) -> FormData:
    """The fields of a form that one of our pages sent."""
    form = await request.form(max_files=0)
    check_csrf(caller, text(form, "csrf"))
    return form


OwnForm = Annotated[FormData, Depends(own_form)]


def texts(form: FormData, name: str) -> list[str]:
    return [value for value in form.getlist(name) if isinstance(value, str)]


def text(form: FormData, name: str) -> str:
    return next(iter(texts(form, name)), "")


def answers_in(form: FormData) -> dict[str, list[str]]:
    return {name: texts(form, name) for name in form}
