"""What surrounds every request: an id, a log line, a limit on its body, and a last resort."""

import logging
import re
import secrets
import time

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from linecause import tables
from linecause.api.json_bodies import MOST_BYTES, says_json
from linecause.service.basis.config import Config
from linecause.service.basis.problems import Problem
from linecause.service.basis.refusals import as_problem, is_failure, problem_response
from linecause.service.datasets.uploads import BODY_LIMIT
from linecause.service.operations.logs import request_id
from linecause.service.operations.metrics import Metrics

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(r"[A-Za-z0-9._:-]{1,100}")
_PROBES = ("/healthz", "/readyz", "/metrics")
_CLIENT_LEFT = 499


class Envelope:
    """Outermost, so that even a refusal by the guard has an id and is logged and counted."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        identity = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        token = request_id.set(identity)
        started = time.perf_counter()
        status = None

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-Id"] = identity
                headers.setdefault("X-Content-Type-Options", "nosniff")
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except BaseException as error:
            if not is_failure(error):
                raise
            problem = as_problem(error) or _our_fault(identity)
            if status is None:
                await problem_response(problem)(scope, receive, send_with_id)
        finally:
            self._record(scope, status or _CLIENT_LEFT, time.perf_counter() - started)
            request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        self._metrics.count_request(getattr(scope.get("route"), "name", "other"), status, seconds)
        details = {
            "method": scope["method"],
            "path": scope["path"][:200],
            "status": status,
            "seconds": round(seconds, 4),
            "key_id": getattr(scope.get("state", {}).get("caller"), "key_id", None),
        }
        routine = status < 400 and scope["path"] in _PROBES
        log.log(logging.DEBUG if routine else logging.INFO, "request", extra=details)


class BodyLimit:
    """Refuses a body as soon as it is known to be too large or, if JSON, too deep."""

    def __init__(self, app: ASGIApp, config: Config) -> None:
        self._app = app
        self._config = config

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        declared = headers.get("content-length", "")
        is_json = says_json(headers)
        # A dict, since routers hand on copies of the scope and an upload lifts the limit in one.
        lifted: dict[str, int] = {}
        scope[BODY_LIMIT] = lifted
        received = 0
        text = bytearray()

        async def receive_within_limit() -> Message:
            nonlocal received
            self._check_size(int(declared) if declared.isdecimal() else 0, lifted, is_json)
            message = await receive()
            received += len(message.get("body", b""))
            self._check_size(received, lifted, is_json)
            if is_json and not lifted and "body" in message:
                text.extend(message["body"])
                if not message.get("more_body"):
                    await run_in_threadpool(tables.check_nesting, bytes(text), self._config.limits)
            return message

        await self._app(scope, receive_within_limit, send)

    def _check_size(self, size: int, lifted: dict[str, int], is_json: bool) -> None:
        if size > lifted.get("bytes", self._config.max_request_bytes):
            name = "max_bytes" if lifted else "max_request_bytes"
            raise Problem(
                413,
                "too_large",
                f"The request is over the limit of {getattr(self._config, name):,} bytes "
                f"(LINECAUSE_{name.upper()}).",
            )
        if is_json and not lifted and size > MOST_BYTES:
            message = f"This route takes no JSON body of over {MOST_BYTES:,} bytes."
            raise Problem(413, "too_large", message)


def _our_fault(identity: str) -> Problem:
    log.exception("request failed")
    detail = f"This is a fault in linecause. Its log has the details under the id {identity}."
    return Problem(500, "internal_error", detail, request_id=identity)
