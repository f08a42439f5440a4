"""Keeping requests that write from holding up those that read."""

import asyncio
import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from anyio.to_thread import current_default_thread_limiter
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from linecause.service.keys.policy import writes

_MOST_WRITERS = 1000
_LARGE_BYTES = 2**20
_NEVER = 2**30


class WritersAside:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._admitted = asyncio.Semaphore(_MOST_WRITERS)
        self._large = 0
        self._thresholds = gc.get_threshold()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not writes(scope["method"], scope["path"]):
            return await self._app(scope, receive, send)
        large = _may_be_large(Headers(scope=scope))
        async with self._admitted:
            with _one_more_thread(), self._no_full_collections() if large else nullcontext():
                await self._app(scope, receive, send)

    @contextmanager
    def _no_full_collections(self) -> Iterator[None]:
        """One stops every thread while it walks an upload's objects: 0.5 s a million products."""
        self._large += 1
        gc.set_threshold(*self._thresholds[:2], _NEVER)
        try:
            yield
        finally:
            self._large -= 1
            if not self._large:
                gc.set_threshold(*self._thresholds)


@contextmanager
def _one_more_thread() -> Iterator[None]:
    """Writers can wait long for their turn, and would otherwise take every thread of the pool."""
    threads = current_default_thread_limiter()
    threads.total_tokens += 1
    try:
        yield
    finally:
        threads.total_tokens -= 1


def _may_be_large(headers: Headers) -> bool:
    length = headers.get("content-length", "")
    return int(length) > _LARGE_BYTES if length.isdecimal() else "transfer-encoding" in headers
