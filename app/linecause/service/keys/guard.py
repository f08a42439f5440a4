"""The gate in front of every route and page. It decides before any of the body is read."""

from urllib.parse import urlencode

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from linecause.service.basis.config import Config
from linecause.service.basis.context import Context
from linecause.service.basis.database import is_outage
from linecause.service.basis.problems import Problem
from linecause.service.basis.refusals import problem_response
from linecause.service.keys.caller import LOCAL, Caller
from linecause.service.keys.caps import RequestCap
from linecause.service.keys.origins import is_cross_origin, is_remote, names_loopback
from linecause.service.keys.policy import (
    HEALTH_PATHS,
    METRICS_PATH,
    SAFE_METHODS,
    SIGN_IN_PATH,
    scope_needed,
)
from linecause.service.keys.service import caller_with, keys_exist
from linecause.service.keys.sign_in import COOKIE, signed_in_caller

CSRF_HEADER = "X-CSRF-Token"
_MAKE_A_KEY = "Make a key with `linecause keys create` to serve others."


def install(app: FastAPI, config: Config) -> None:
    app.add_middleware(Guard)
    if config.cors_origins:
        # Outside the guard: a preflight carries no key, and a page must be able to read a 401.
        # Credentials stay off, so a listed page sends a key and cannot borrow the sign-in cookie.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=config.cors_origins,
            allow_methods=("GET", "HEAD", "POST", "PATCH", "DELETE"),
            allow_headers=("Authorization", "Idempotency-Key", "Prefer", "X-Request-Id"),
            expose_headers=(
                *("Content-Disposition", "Idempotency-Replayed", "Location"),
                *("Preference-Applied", "Retry-After", "X-Request-Id"),
            ),
        )


class Guard:
    """Refuses a request, or sets `request.state.caller` unless its path is public.

    The caller is None only at /metrics, when the database is down.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._cap = RequestCap()
        self._closed = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"] not in HEALTH_PATHS:
            request = Request(scope)
            try:
                await run_in_threadpool(self._admit, request)
            except Problem as problem:
                return await _refusal(request, problem)(scope, receive, send)
            except Exception as error:
                # A scraper must learn that the database is down, though its key cannot be checked.
                if not (is_outage(error) and scope["path"] == METRICS_PATH):
                    raise
                request.state.caller = None
        await self.app(scope, receive, send)

    def _admit(self, request: Request) -> None:
        context: Context = request.app.state.context
        needed = scope_needed(request.method, request.scope["path"])
        if not self._is_closed(context):
            _check_local(request, context.config)
            request.state.caller = LOCAL
            return
        if needed is None:
            _check_own_page(request)
            return
        caller = request.state.caller = _identify(context, request)
        if caller.key_id is not None:
            self._cap.spend(context, caller.key_id)
        if caller.csrf_token is not None:
            _check_own_page(request)
            _check_csrf_header(request, caller)
        if not caller.can(needed):
            raise Problem(
                403,
                "insufficient_scope",
                f"This needs a key with the {needed} scope; this key has {caller.scope}.",
            )

    def _is_closed(self, context: Context) -> bool:
        if not self._closed:
            with context.database.read() as session:
                if keys_exist(session):
                    self._closed = True
        return self._closed


def _check_local(request: Request, config: Config) -> None:
    """Without keys, neither another machine nor a page open in the user's browser gets in."""
    if is_remote(request) or not names_loopback(request.headers.get("host", "")):
        raise Problem(
            403,
            "foreign_host",
            f"Without keys this service answers on localhost only. {_MAKE_A_KEY}",
        )
    if is_cross_origin(request) and request.headers["origin"] not in config.cors_origins:
        raise Problem(
            403,
            "foreign_origin",
            "This request came from a page whose origin is not in LINECAUSE_CORS_ORIGINS.",
        )


def _identify(context: Context, request: Request) -> Caller:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    with context.database.read() as session:
        if scheme.lower() == "bearer":
            if caller := caller_with(session, secret):
                return caller
            raise _unauthorized("invalid_key", "This key is unknown or has been revoked.")
        if COOKIE in request.cookies and (
            caller := signed_in_caller(session, request.cookies[COOKIE])
        ):
            return caller
    raise _unauthorized("key_required", "Send a key as `Authorization: Bearer KEY`, or sign in.")


def _unauthorized(code: str, detail: str) -> Problem:
    return Problem(401, code, detail, headers={"WWW-Authenticate": 'Bearer realm="linecause"'})


def _check_own_page(request: Request) -> None:
    if request.method not in SAFE_METHODS and is_cross_origin(request):
        raise Problem(403, "foreign_origin", "Only the dashboard's own pages may use its sign-in.")


def _check_csrf_header(request: Request, caller: Caller) -> None:
    """Forms carry the token in their body, where the dashboard checks it."""
    if request.method in SAFE_METHODS or not request.scope["path"].startswith("/v1/"):
        return
    if not caller.accepts_csrf(request.headers.get(CSRF_HEADER)):
        raise Problem(
            403,
            "invalid_csrf_token",
            f"A signed-in browser must send its {CSRF_HEADER}. Reload the page, or send a key.",
        )


def _refusal(request: Request, problem: Problem) -> Response:
    path, query = request.scope["path"], request.scope["query_string"].decode("latin-1")
    browsing = request.method == "GET" and "text/html" in request.headers.get("accept", "")
    if problem.code == "key_required" and browsing and not path.startswith("/v1/"):
        wanted = urlencode({"next": f"{path}?{query}" if query else path})
        return RedirectResponse(f"{SIGN_IN_PATH}?{wanted}", status_code=303)
    return problem_response(problem)
