"""Signing in with a key, and out again."""

import re
from typing import Annotated

from fastapi import Form, Query, Request, Response

from linecause.service.basis.dependencies import CurrentContext
from linecause.service.keys.sign_in import COOKIE, LIFETIME, sign_in, sign_out
from linecause.web.pages.routing import OwnForm, go_to, page, page_router

router = page_router()

# Browsers take "//host" and "/\host" for another site, and drop tabs and newlines first.
_OWN_ADDRESS = re.compile(r"/(?!/)[\w./?&=%-]*", re.ASCII)


@router.get("/sign-in")
def sign_in_page(request: Request, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    return page(request, "sign_in.html", next=wanted, error=None)


@router.post("/sign-in")
def start(
    request: Request,
    context: CurrentContext,
    key: Annotated[str, Form()] = "",
    wanted: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    """There is no token yet to check here; the guard refuses a foreign Origin."""
    with context.database.write() as session:
        cookie = sign_in(session, key)
    if cookie is None:
        error = "That key is not known, or has been revoked."
        return page(request, "sign_in.html", 403, next=wanted, error=error)
    response = go_to(wanted if _OWN_ADDRESS.fullmatch(wanted) else "/")
    response.set_cookie(
        COOKIE,
        cookie,
        max_age=int(LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",
        # The browser's Origin says https even where a proxy ends TLS and does not tell us.
        secure=request.headers.get("origin", str(request.url)).startswith("https:"),
    )
    return response


@router.post("/sign-out")
def end(request: Request, context: CurrentContext, _form: OwnForm) -> Response:
    with context.database.write() as session:
        sign_out(session, request.cookies.get(COOKIE, ""))
    response = go_to("/")
    response.delete_cookie(COOKIE)
    return response
