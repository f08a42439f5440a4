"""Builds the HTTP application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app.api import errors
from app.context import Context


def create_app(context: Context) -> FastAPI:
    """The routes and their guards. Workers and periodic chores are started by `serve`."""
    app = FastAPIOffline(
        title="linecause",
        version=version("linecause"),
        summary="Finds the process variables and stages behind a line's quality defects.",
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    errors.install(app)
    return app
