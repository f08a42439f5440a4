"""Datasets over HTTP."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from linecause import tables
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.basis.schemas import Page, Paging
from linecause.service.datasets import bodies, group_commit, reading, service
from linecause.service.datasets.batches import prepare
from linecause.service.datasets.chunks import to_list
from linecause.service.datasets.schemas import (
    AppendOptions,
    ChangeReply,
    DatasetReply,
    NewDatasetReply,
    ProductReply,
)
from linecause.service.datasets.stored_product import load_product, readings_by_name
from linecause.service.datasets.uploads import Upload, is_small_json, receive
from linecause.service.idempotency.once import Once
from linecause.tables import Known, Preview
from linecause.tables.pipeline import read_events

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

T = TypeVar("T")
_UPLOAD_PROBLEMS = problem_responses(400, 413, 415, 422)
_CHANGE_PROBLEMS = _UPLOAD_PROBLEMS | problem_responses(404, 409)


def _known(dataset_id: str, context: CurrentContext) -> Known:
    with context.database.read() as session:
        return service.get_dataset(session, dataset_id).known


async def _stored_form(dataset_id: str, context: CurrentContext) -> str:
    return await context.database.glance(lambda session: service.stored_form(session, dataset_id))


DatasetForm = Annotated[Known, Depends(_known)]


@router.post(
    "",
    summary="Create a dataset",
    status_code=201,
    responses=_UPLOAD_PROBLEMS,
    openapi_extra=bodies.NEW_DATASET,
)
async def create_dataset(
    request: Request, response: Response, context: CurrentContext, once: Once
) -> NewDatasetReply:
    def store(upload: Upload) -> NewDatasetReply:
        read = reading.read_new(upload, context.config)
        batch = prepare(read.table)
        with context.database.write() as session:

            def create() -> NewDatasetReply:
                dataset = service.create_dataset(context, session, batch, read.name)
                return NewDatasetReply(
                    **dict(DatasetReply.model_validate(dataset)),
                    coverage=read.table.coverage,
                    missing_readings=read.table.missing_readings,
                    joins=read.table.joins,
                )

            return once(session, NewDatasetReply, asked=upload.contents(), create=create)

    reply = await _with_upload(request, context, store)
    response.headers["Location"] = f"{router.prefix}/{reply.id}"
    return reply


@router.post(
    "/preview",
    summary="See how a file would be read",
    responses=_UPLOAD_PROBLEMS,
    openapi_extra=bodies.NEW_DATASET,
)
async def preview_dataset(request: Request, context: CurrentContext) -> Preview:
    """Stores nothing. A refusal's `layout` member is one that would settle it."""
    return await _with_upload(
        request, context, lambda sent: tables.preview(reading.read_new(sent, context.config).table)
    )


@router.get("", summary="List datasets", responses=problem_responses(422))
def list_datasets(
    context: CurrentContext, paging: Annotated[Paging, Query()]
) -> Page[DatasetReply]:
    with context.database.read() as session:
        return Page[DatasetReply].model_validate(service.list_datasets(session, paging))


@router.get("/{dataset_id}", summary="Read a dataset", responses=problem_responses(404))
def read_dataset(dataset_id: str, context: CurrentContext) -> DatasetReply:
    with context.database.read() as session:
        return DatasetReply.model_validate(service.get_dataset(session, dataset_id))


@router.delete(
    "/{dataset_id}", summary="Delete a dataset", status_code=204, responses=problem_responses(404)
)
def delete_dataset(dataset_id: str, context: CurrentContext) -> None:
    """Its fits and monitors go with it; unfinished fits are cancelled first."""
    with context.database.write() as session:
        service.delete_dataset(context, session, dataset_id)


@router.post(
    "/{dataset_id}/products",
    summary="Append products",
    responses=_CHANGE_PROBLEMS,
    openapi_extra=bodies.MORE_PRODUCTS,
)
async def append_products(
    dataset_id: str,
    options: Annotated[AppendOptions, Query()],
    form: Annotated[str, Depends(_stored_form)],
    request: Request,
    context: CurrentContext,
    once: Once,
) -> ChangeReply:
    """Quality may be left out and sent later. A product that is already stored changes nothing.

    With `on_conflict=merge`, each row is an event: an id and any of the product's columns.
    """

    replace, merge = options.on_conflict == "replace", options.on_conflict == "merge"

    def known() -> Known:
        parsed = service.parsed_form(form)
        return parsed if parsed.n_seen else service.surveyed(context, dataset_id)

    def store_rows(body: bytes) -> ChangeReply:
        table = read_events(body, known(), limits=context.config.limits)
        return group_commit.merge(context, dataset_id, prepare(table))

    def store(upload: Upload) -> ChangeReply:
        batch = prepare(reading.read_more(upload, known(), context.config, events=merge))
        if merge and once.digest is None and len(batch.keys) <= group_commit.MOST_PRODUCTS:
            return group_commit.merge(context, dataset_id, batch)
        with context.database.write() as session:
            return once(
                session,
                ChangeReply,
                asked=[options, *upload.contents()],
                create=lambda: service.append_products(
                    context, session, dataset_id, batch, replace=replace, merge=merge
                ),
            )

    is_event = merge and once.digest is None and is_small_json(request)
    if is_event and b'"x"' not in (body := await request.body()):
        return await run_in_threadpool(store_rows, body)
    return await _with_upload(request, context, store)


@router.get(
    "/{dataset_id}/products/{product:path}",
    summary="Read a product",
    responses=problem_responses(404, 409),
)
def read_product(dataset_id: str, product: str, context: CurrentContext) -> ProductReply:
    """As now stored. Its id may hold slashes, as `lot/wafer` does."""
    with context.database.read() as session:
        stored = load_product(session, service.get_dataset(session, dataset_id), product)
    (quality,) = to_list(stored.quality.values)
    return ProductReply(id=product, readings=readings_by_name(stored), quality=quality)


@router.post(
    "/{dataset_id}/quality",
    summary="Send quality by product id",
    responses=_CHANGE_PROBLEMS,
    openapi_extra=bodies.QUALITY,
)
async def send_quality(
    dataset_id: str, known: DatasetForm, request: Request, context: CurrentContext, once: Once
) -> ChangeReply:
    """A value replaces an earlier one. One that comes before its product is kept for it."""

    def store(upload: Upload) -> ChangeReply:
        table = reading.read_quality(upload, known, context.config)
        with context.database.write() as session:
            return once(
                session,
                ChangeReply,
                asked=upload.contents(),
                create=lambda: service.set_quality(context, session, dataset_id, table),
            )

    return await _with_upload(request, context, store)


async def _with_upload(request: Request, context: Context, use: Callable[[Upload], T]) -> T:
    async with receive(request, context.config) as upload:
        return await run_in_threadpool(use, upload)
