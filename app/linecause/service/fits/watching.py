"""Following fits as they change, for `Prefer: wait` and for event streams."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from sqlalchemy import select

from linecause.service.basis.database import Database, is_outage
from linecause.service.fits.models import UNFINISHED, Fit
from linecause.service.fits.schemas import FitProgress

_QUICKEST_LOOK_SECONDS = 0.025
_SLOWEST_LOOK_SECONDS = 0.25


class Watcher:
    """One query serves all who wait in this process, and none runs while nobody does.

    It asks the database because only that knows of every change, whichever host made it, and it
    needs nothing put right after an outage. A newcomer is looked after often, since most fits are
    quick; the pause then grows with the wait, staying a small share of it.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._followers: dict[asyncio.Queue[FitProgress | None], str] = {}
        self._newest = 0.0
        self._looking: asyncio.Task[None] | None = None
        self._closed = False

    async def follow(self, fit_id: str) -> AsyncGenerator[FitProgress, None]:
        """Each new state, until the fit has ended or is deleted, or the server is stopping."""
        states: asyncio.Queue[FitProgress | None] = asyncio.Queue()
        self._followers[states] = fit_id
        self._newest = time.monotonic()
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._look_while_followed())
        try:
            while not self._closed and (state := await states.get()) is not None:
                yield state
                if state.status not in UNFINISHED:
                    return
        finally:
            del self._followers[states]

    async def wait(self, fit_id: str, seconds: float) -> None:
        """Return when the fit has ended, or after `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), aclosing(self.follow(fit_id)) as states:
                async for _ in states:
                    pass

    def close(self) -> None:
        """Let every follower go, so that none holds up a shutdown."""
        self._closed = True
        for states in self._followers:
            states.put_nowait(None)

    async def _look_while_followed(self) -> None:
        told: dict[asyncio.Queue[FitProgress | None], FitProgress | None] = {}
        while followers := dict(self._followers):
            found = await self._read(set(followers.values()))
            if found is not None:
                latest = {states: found.get(fit_id) for states, fit_id in followers.items()}
                for states, state in latest.items():
                    if states not in told or told[states] != state:
                        states.put_nowait(state)
                told = latest
            waited = time.monotonic() - self._newest
            await asyncio.sleep(
                min(max(_QUICKEST_LOOK_SECONDS, waited / 50), _SLOWEST_LOOK_SECONDS)
            )

    async def _read(self, fit_ids: set[str]) -> dict[str, FitProgress] | None:
        query = select(Fit.id, Fit.status, Fit.progress).where(Fit.id.in_(fit_ids))
        try:
            rows = await self._database.glance(lambda session: session.execute(query).all())
        except Exception as error:
            if not is_outage(error):
                raise
            return None
        return {row.id: FitProgress.model_validate(row) for row in rows}
