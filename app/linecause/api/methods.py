"""What HTTP asks of every address: HEAD wherever there is GET, and a true `Allow`."""

from starlette.requests import Request
from starlette.routing import Match, Mount
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


class HeadAsGet:
    """Answers HEAD with the headers of GET, so that no route need declare it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "HEAD":
            return await self._app(scope, receive, send)

        async def send_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})  # At once, or a stream would go on.

        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, send_headers)
        finally:
            scope["route"] = as_get.get("route")


def allowed_methods(request: Request) -> str:
    """Those of all routes at this address. Starlette names only the first route's."""
    asked = {"type": "http", "path": request.scope["path"], "headers": request.scope["headers"]}
    routes = [route for route in request.app.routes if not isinstance(route, Mount)]
    found = [
        method
        for method in _METHODS
        if any(route.matches({**asked, "method": method})[0] is Match.FULL for route in routes)
    ] or ["GET"]  # No route has it, so it is a static file.
    return ", ".join(found).replace("GET", "GET, HEAD")
