"""Builds the HTTP application."""

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from linecause._version import __version__
from linecause.api import errors, openapi
from linecause.api.json_bodies import check_json_body
from linecause.api.methods import HeadAsGet
from linecause.api.middleware import BodyLimit, Envelope
from linecause.api.writers import WritersAside
from linecause.service.basis.context import Context
from linecause.service.comparisons import routes as comparisons
from linecause.service.datasets import routes as datasets
from linecause.service.exports import routes as exports
from linecause.service.fits import routes as fits
from linecause.service.fits.watching import Watcher
from linecause.service.investigations import routes as investigations
from linecause.service.keys import guard
from linecause.service.monitors import routes as monitors
from linecause.service.operations import routes as operations
from linecause.service.operations.metrics import Metrics
from linecause.service.scoring import routes as scoring
from linecause.service.webhooks import routes as webhooks
from linecause.web.dashboard import install_dashboard

_RESOURCES = (
    datasets,
    fits,
    exports,
    investigations,
    comparisons,
    scoring,
    monitors,
    webhooks,
    operations,
)


def create_app(context: Context) -> FastAPI:
    """The routes and their guards. Workers and periodic chores are started by `serve`."""
    app = FastAPIOffline(
        title="linecause",
        version=__version__,
        summary="Finds the process variables and stages behind a line's quality defects.",
        redoc_url=None,
        dependencies=[Depends(check_json_body)],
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
    app.add_middleware(HeadAsGet)
    app.add_middleware(BodyLimit, context.config)
    app.add_middleware(WritersAside)
    guard.install(app, context.config)
    app.add_middleware(Envelope, app.state.metrics)
    return app
