"""The life of a dataset. Functions that change one take the session of a write transaction."""

from dataclasses import asdict
from functools import lru_cache

from sqlalchemy import Text, bindparam, cast, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import (
    after_commit,
    find,
    is_id,
    is_outage,
    new_id,
    not_found,
    now,
)
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page, Paging, read_page
from linecause.service.datasets import compaction, growth, serious_warnings
from linecause.service.datasets.batches import Batch
from linecause.service.datasets.chunks import FORMAT_VERSION
from linecause.service.datasets.models import KNOWN, Dataset
from linecause.service.datasets.schemas import ChangeReply, OnConflict
from linecause.service.datasets.versions import check_format, load_products
from linecause.tables import Known, Notice, QualityTable
from linecause.tables.basis.errors import counted, listed, quoted

_MAX_NAME = 200
_FORM = select(cast(Dataset.form, Text)).where(Dataset.id == bindparam("id"))


def create_dataset(context: Context, session: Session, batch: Batch, name: str | None) -> Dataset:
    """Store version 1. Make the batch with `batches.prepare`, before the transaction begins."""
    table, moment = batch.table, now()
    printable = "".join(c if c.isprintable() else " " for c in (name or "")[:_MAX_NAME])
    dataset = Dataset(
        id=new_id("ds"),
        name=printable.strip() or "Untitled",
        format_version=FORMAT_VERSION,
        version=0,
        n_products=0,
        n_with_quality=0,
        form=KNOWN.dump_python(table.form(), mode="json"),
        units=dict(table.products.units),
        warnings=[asdict(notice) for notice in table.warnings],
        assumptions=[asdict(notice) for notice in table.assumptions],
        created_at=moment,
        updated_at=moment,
    )
    session.add(dataset)
    session.flush()
    growth.add_products(session, dataset, batch, context.config.limits)
    return dataset


def append_products(
    context: Context,
    session: Session,
    dataset_id: str,
    batch: Batch,
    *,
    replace: bool = False,
    merge: bool = False,
) -> ChangeReply:
    on_conflict: OnConflict = "merge" if merge else "replace" if replace else "refuse"
    return append_to(context, session, changeable(session, dataset_id), batch, on_conflict)


def append_to(
    context: Context, session: Session, dataset: Dataset, batch: Batch, on_conflict: OnConflict
) -> ChangeReply:
    """To a dataset that is `changeable`. A refusal is raised before anything is written."""
    merge = on_conflict == "merge"
    if merge and not dataset.known.has_ids:
        raise Problem(
            422,
            "no_product_ids",
            f"Dataset {dataset.id} has no product ids to merge on. Upload it with layout.product "
            "set, or append each product whole.",
        )
    unnamed = any(notice.code == "products_without_id" for notice in batch.table.warnings)
    if merge and ("id" not in batch.columns or unnamed):
        column = dataset.known.layout.product or "id"
        message = f"Each event needs its product's id, in {quoted(column)}."
        raise Problem(422, "no_product_ids", f"{message} Nothing was added.")
    before = dataset.version
    tally = growth.add_products(session, dataset, batch, context.config.limits, on_conflict)
    _compact_later(context, session, dataset, before)
    serious_warnings.keep(dataset, batch.table)
    warnings = [*batch.table.warnings, *batch.table.assumptions]
    if tally.unchanged and "id" not in batch.columns:
        message = (
            f"Left out as repeats: {counted(tally.unchanged, 'product')} equal in every value to "
            "one already stored. A dataset with product ids can tell twins from repeats."
        )
        warnings.append(Notice("repeats_without_ids", message))
    reply = _reply(dataset, tally, warnings, batch.table.missing_readings)
    return reply.model_copy(update={"joins": batch.table.joins})


def set_quality(
    context: Context, session: Session, dataset_id: str, table: QualityTable
) -> ChangeReply:
    dataset = changeable(session, dataset_id)
    if not dataset.known.has_ids:
        raise Problem(
            422,
            "no_product_ids",
            f"Dataset {dataset.id} has no product ids to match quality on. Upload it with "
            "layout.product set, or append products together with their quality.",
        )
    before = dataset.version
    tally = growth.add_quality(session, dataset, table)
    _compact_later(context, session, dataset, before)
    if table.outcomes and len(table.ids):
        dataset.remember(dataset.known.with_outcomes(table.outcomes))
    return _reply(dataset, tally, table.warnings, 0)


def stored_form(session: Session, dataset_id: str) -> str:
    """As JSON, for `parsed_form`. Quick enough for the event loop."""
    form: str | None = None
    if is_id(dataset_id):
        form = session.connection().scalar(_FORM, {"id": dataset_id})
    if form is None:
        raise not_found(Dataset, dataset_id)
    return form


@lru_cache(maxsize=8)
def parsed_form(form: str) -> Known:
    """Most events leave it as it was. One of format 1 has seen nothing, and must be `surveyed`."""
    return KNOWN.validate_json(form)


def surveyed(context: Context, dataset_id: str) -> Known:
    """The dataset's form. One of format 1 is read through once, for the ranges that it lacks."""
    with context.database.read() as session:
        dataset = get_dataset(session, dataset_id)
        known, version = dataset.known, dataset.version
        if known.n_seen:
            return known
        known = known.having_seen(load_products(session, dataset, version))
    with context.database.write() as session:
        dataset = changeable(session, dataset_id)
        if dataset.version == version:
            dataset.remember(known)
    return known


def get_dataset(session: Session, dataset_id: str) -> Dataset:
    return find(session, Dataset, dataset_id)


def list_datasets(session: Session, paging: Paging) -> Page[Dataset]:
    return read_page(session, select(Dataset), Dataset.id, paging)


def delete_dataset(context: Context, session: Session, dataset_id: str) -> None:
    """Delete it with all its versions, fits and monitors."""
    dataset = find(session, Dataset, dataset_id, lock=True)
    for hook in context.hooks.deleting_dataset:
        hook(context, session, dataset.id)
    session.flush()
    session.delete(dataset)


def changeable(session: Session, dataset_id: str) -> Dataset:
    dataset = find(session, Dataset, dataset_id, lock=True)
    check_format(dataset)
    return dataset


def _compact_later(context: Context, session: Session, dataset: Dataset, before: int) -> None:
    def compact() -> None:
        try:
            compaction.compact(context.database, dataset, runs)
        except SQLAlchemyError as error:
            # The change is stored, and reads the same without this.
            if not is_outage(error):
                raise

    if dataset.version > before and (runs := compaction.runs_ending_at(dataset)):
        after_commit(session, compact)


def _reply(
    dataset: Dataset, tally: growth.Tally, warnings: list[Notice], missing_readings: int
) -> ChangeReply:
    warnings = list(warnings)
    if tally.corrected:
        message = f"An earlier quality value was replaced for {listed(tally.corrected)}."
        warnings.append(Notice("quality_corrected", message))
    if tally.held:
        message = (
            f"The dataset has no product {listed(tally.held)} yet. Each value is kept, and is "
            "used once its product is appended."
        )
        warnings.append(Notice("quality_held", message))
    return ChangeReply(
        id=dataset.id,
        version=dataset.version,
        n_products=dataset.n_products,
        n_with_quality=dataset.n_with_quality,
        products_added=tally.added,
        products_replaced=tally.replaced,
        products_merged=tally.merged,
        quality_added=tally.quality_added,
        quality_corrected=len(tally.corrected),
        quality_held=len(tally.held),
        unchanged=tally.unchanged,
        missing_readings=missing_readings,
        warnings=warnings,
    )
