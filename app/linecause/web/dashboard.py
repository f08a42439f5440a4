"""Adds the dashboard to the HTTP application."""

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from linecause.web.pages import (
    comparison,
    datasets,
    fits,
    investigation,
    monitors,
    report,
    sign_in,
    upload,
)

# `comparison` comes before `fits`, which would take /fits/comparison for the id of a fit.
ROUTERS = [
    pages.router
    for pages in (sign_in, upload, datasets, comparison, fits, investigation, monitors, report)
]


class _StaticFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # Checked on each use, so that an upgrade never pairs new pages with old scripts.
        response.headers["Cache-Control"] = "no-cache"
        return response


def install_dashboard(app: FastAPI) -> None:
    for router in ROUTERS:
        app.include_router(router)
    app.mount("/static", _StaticFiles(packages=[("linecause.web", "static")]))
