"""Builds the HTTP application."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api import errors, openapi
from app.api.middleware import BodyLimit, Envelope
from app.comparisons import routes as comparisons
from app.context import Context
from app.datasets import routes as datasets
from app.exports import routes as exports
from app.fits import routes as fits
from app.fits.watching import Watcher
from app.keys import guard
from app.monitors import routes as monitors
from app.operations import routes as operations
from app.operations.metrics import Metrics
from app.scoring import routes as scoring
from app.web.dashboard import install_dashboard
from app.webhooks import routes as webhooks

_RESOURCES = (datasets, fits, exports, comparisons, scoring, monitors, webhooks, operations)


def create_app(context: Context) -> FastAPI:
    """The routes and their guards. Workers and periodic chores are started by `serve`."""
    app = FastAPIOffline(
        title="linecause",
        version=__version__,
        summary="Finds the process variables and stages behind a line's quality defects.",
        redoc_url=None,
        lifespan=lambda _: context.database.attached_to_loop(),
        telemetry={"tracing": False, "metrics": False, "logs": False},
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.state.metrics = Metrics(context)
    app.state.watcher = Watcher(context.database)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    install_dashboard(app)
    errors.install(app)
    openapi.install(app)

    # The last to be added is the first to see a request.
    app.add_middleware(BodyLimit, context.config)
    guard.install(app, context.config)
    app.add_middleware(Envelope, app.state.metrics)
    return app
