"""The first page: from a dropped file, through its layout, to a running fit.

The file stays in the browser and is sent with each request. So nothing is stored until the user
says so, and any process of the service can answer.
"""

from pathlib import PurePosixPath

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from linecause import tables
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.datasets import uploads
from linecause.service.datasets.batches import prepare
from linecause.service.datasets.service import create_dataset
from linecause.service.fits.demo import load_demo
from linecause.service.fits.schemas import FitFilter, FitRequest
from linecause.service.fits.service import create_fit, list_fits
from linecause.service.keys.caller import Caller, CurrentCaller
from linecause.service.keys.guard import CSRF_HEADER
from linecause.web.charts.line_map import frame_for
from linecause.web.forms import layout
from linecause.web.pages.datasets import dataset_names
from linecause.web.pages.routing import OwnForm, check_csrf, go_to, page, page_router

router = page_router()


@router.get("/")
def start_page(request: Request, context: CurrentContext) -> Response:
    with context.database.read() as session:
        fits = list_fits(session, FitFilter(limit=5)).items
        names = dataset_names(session, [fit.dataset_id for fit in fits])
    return page(request, "start.html", fits=fits, names=names, max_bytes=context.config.max_bytes)


@router.post("/demo")
def demo(context: CurrentContext, caller: CurrentCaller, _form: OwnForm) -> Response:
    return go_to(f"/fits/{load_demo(context, key_id=caller.key_id).id}")


@router.post("/upload")
async def upload(request: Request, context: CurrentContext, caller: CurrentCaller) -> Response:
    """Answers 201 and where to go once the file is stored, and else how it was read."""
    check_csrf(caller, request.headers.get(CSRF_HEADER))
    async with uploads.receive(request, context.config) as received:
        return await run_in_threadpool(_take, request, context, caller, received)


def _take(request: Request, context: Context, caller: Caller, received: uploads.Upload) -> Response:
    if not received.files:
        raise Problem(422, "file_missing", "Choose a file.")
    answers: dict[str, list[str]] = {}
    for key, value in received.fields:
        answers.setdefault(key, []).append(value)
    chosen = layout.chosen_layout(answers)
    try:
        table = tables.read_file(
            received.sources,
            tables.Layout.from_dict(chosen),
            quality_source=received.quality_file,
            limits=context.config.limits,
        )
    except tables.TableError as error:
        form = layout.form_for_refusal(chosen, error)
        return page(request, "reading.html", form=form, preview=None)

    refusal = None
    if answers.get("then") in (["run"], ["store"]):
        title = received.title if len(received.files) > 1 else PurePosixPath(received.title).stem
        name = "".join(answers.get("name", ())) or title
        try:
            address = _store(context, caller, table, name, run=answers["then"] == ["run"])
        except Problem as problem:
            refusal = problem.detail
        else:
            return Response(status_code=201, headers={"Location": address})
    preview = tables.preview(table)
    return page(
        request,
        "reading.html",
        form=layout.form_for_table(chosen, table, preview.is_grid),
        preview=preview,
        frame=frame_for(preview.variables, preview.stages) if preview.is_grid else None,
        refusal=refusal,
    )


def _store(context: Context, caller: Caller, table: tables.Table, name: str, *, run: bool) -> str:
    """One transaction, so that a fit that is refused leaves no dataset behind."""
    batch = prepare(table)
    with context.database.write() as session:
        dataset = create_dataset(context, session, batch, name)
        if not run:
            return f"/datasets/{dataset.id}"
        fit = create_fit(context, session, FitRequest(dataset_id=dataset.id), key_id=caller.key_id)
        return f"/fits/{fit.id}"
