"""The life of a fit. Functions that change one take the session of a write transaction."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Text, bindparam, cast, delete, select
from sqlalchemy.orm import Session

from linecause import engine
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Products, Quality
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.service.basis.context import Context
from linecause.service.basis.database import (
    after_commit,
    find,
    is_id,
    new_id,
    not_found,
    shared_now,
)
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page, read_page
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.versions import load_products, load_quality
from linecause.service.datasets.windows import Window
from linecause.service.fits import questions
from linecause.service.fits.derived import derivable_names
from linecause.service.fits.models import UNFINISHED, Fit, Job, Status
from linecause.service.fits.schemas import FitFilter, FitRequest, FitSummary, Question

RESULT_FORMAT_VERSION = 3
_DIAGNOSIS = TypeAdapter(Diagnosis)
_WITH_RESULT_TEXT = select(Fit, cast(Fit.result, Text)).where(Fit.id == bindparam("id"))


def create_fit(
    context: Context,
    session: Session,
    request: FitRequest,
    *,
    key_id: str | None = None,
    monitor_id: str | None = None,
) -> Fit:
    """Queue a fit. Raises a Problem, with nothing written, if it could not succeed."""
    dataset = find(session, Dataset, request.dataset_id, lock=True)
    version = version_of(dataset, request.dataset_version)
    requested = check_settings(context, request.settings)
    question, known = request.question or Question(), dataset.known
    quality = _quality_asked(session, dataset, version, request.window, question)
    try:
        resolved = engine.resolve_settings(
            requested, quality, len(known.variables), len(known.stages)
        )
    except InputError as error:
        raise Problem(422, error.code, error.message) from error

    moment = shared_now(session)
    fit = Fit(
        id=new_id("fit"),
        dataset_id=dataset.id,
        dataset_version=version,
        window=request.window and request.window.model_dump(mode="json"),
        question=question.stored(),
        n_products=int(np.count_nonzero(~np.isnan(quality.values))),
        requested_settings=requested.to_dict(),
        settings=resolved.to_dict(),
        key_id=key_id,
        monitor_id=monitor_id,
        status="queued",
        turn=moment,
        created_at=moment,
    )
    for check in context.hooks.before_fit:
        check(context, session, fit)
    session.add(fit)
    session.flush()
    session.add(Job(fit_id=fit.id, step=0, kind="plan", queued_at=moment))
    # Even where a fold proves to have nothing to do, its worker then has the data for the shards.
    folds = engine.early_fold_count(fit.n_products, len(known.columns))
    session.add_all(
        Job(fit_id=fit.id, step=step, kind="fold", queued_at=moment) for step in range(-folds, 0)
    )
    after_commit(session, lambda: context.dispatcher.wake(1 + folds))
    return fit


def version_of(dataset: Dataset, asked: int | None) -> int:
    """By default the newest."""
    if asked is not None and asked > dataset.version:
        raise Problem(
            422,
            "unknown_version",
            f"Dataset {dataset.id} has no version {asked}; its newest is {dataset.version}.",
        )
    return asked or dataset.version


def _quality_asked(
    session: Session, dataset: Dataset, version: int, window: Window | None, question: Question
) -> Quality:
    if not question.stored():
        return load_quality(session, dataset, version, window)
    questions.check_names(question, dataset.known)
    everything = load_products(session, dataset, version, columns=questions.deciding(question))
    questions.check_levels(question, everything)
    return questions.narrow(everything, window, question).products.quality


def check_settings(context: Context, values: dict[str, Any]) -> Settings:
    """Refuse what is wrong with settings whatever the data."""
    try:
        settings = Settings.from_dict(values)
    except InputError as error:
        raise Problem(422, error.code, error.message) from error
    if settings.resamples > context.config.max_resamples:
        raise Problem(
            422,
            "too_many_resamples",
            f"Setting 'resamples' is {settings.resamples:,}, and this service allows "
            f"{context.config.max_resamples:,} (LINECAUSE_MAX_RESAMPLES).",
        )
    return settings


def get_fit(session: Session, fit_id: str) -> Fit:
    return find(session, Fit, fit_id)


def list_fits(session: Session, wanted: FitFilter) -> Page[Fit]:
    filters = wanted.model_dump(include={"dataset_id", "monitor_id", "status"}, exclude_none=True)
    return read_page(session, select(Fit).filter_by(**filters), Fit.id, wanted)


def cancel_fit(context: Context, session: Session, fit_id: str) -> Fit:
    """Cancelling twice is harmless; a fit that has already succeeded or failed is refused."""
    fit = find(session, Fit, fit_id, lock=True)
    if not fit.ended:
        end_fit(context, session, fit, "cancelled")
    elif fit.status != "cancelled":
        raise Problem(409, "fit_ended", f"Fit {fit.id} has already {fit.status}.")
    return fit


def cancel_fits_of(context: Context, session: Session, dataset_id: str) -> None:
    unfinished = select(Fit).filter_by(dataset_id=dataset_id).where(Fit.status.in_(UNFINISHED))
    for fit in session.scalars(unfinished.with_for_update(key_share=True)).all():
        end_fit(context, session, fit, "cancelled")


def delete_fit(context: Context, session: Session, fit_id: str) -> None:
    fit = find(session, Fit, fit_id, lock=True)
    if not fit.ended:
        end_fit(context, session, fit, "cancelled")
    session.delete(fit)


def end_fit(
    context: Context,
    session: Session,
    fit: Fit,
    status: Status,
    *,
    result: dict[str, Any] | None = None,
    error: dict[str, str] | None = None,
) -> None:
    """The only way in which a fit ends. The caller holds its lock and found it unfinished."""
    fit.status = status
    fit.finished_at = shared_now(session)
    fit.error = error
    if result is not None:
        fit.result, fit.format_version = result, RESULT_FORMAT_VERSION
        fit.verdict, fit.summary, fit.progress = result["verdict"], result["summary"], 1.0
    session.execute(delete(Job).where(Job.fit_id == fit.id))
    for hook in context.hooks.fit_ended:
        hook(context, session, fit)


def diagnosis_of(fit: Fit) -> Diagnosis:
    """The result of a fit whose session is still open; a 409 unless it has succeeded."""
    if fit.status != "succeeded":
        raise Problem(409, "fit_has_no_result", f"Fit {fit.id} has no result: it is {fit.status}.")
    _check_result_format(fit)
    diagnosis = _DIAGNOSIS.validate_python(fit.result)
    return engine.with_findings(diagnosis) if fit.format_version == 1 else diagnosis


def read_as_json(session: Session, fit_id: str) -> tuple[Fit, str]:
    """A fit and its FitReply as JSON text.

    The result is spliced in as stored, since decoding and encoding it costs more than all else.
    One of an older format is revived, and so gains the fields that came later.
    """
    found = session.execute(_WITH_RESULT_TEXT, {"id": fit_id}).first() if is_id(fit_id) else None
    if found is None:
        raise not_found(Fit, fit_id)
    fit, result = found
    _check_result_format(fit)
    if fit.format_version not in (None, RESULT_FORMAT_VERSION):
        result = _DIAGNOSIS.dump_json(diagnosis_of(fit)).decode()
    summary = FitSummary.model_validate(fit).model_dump_json()
    return fit, f'{summary[:-1]},"result":{result or "null"}}}'


def _check_result_format(fit: Fit) -> None:
    if (fit.format_version or 0) > RESULT_FORMAT_VERSION:
        raise Problem(
            409,
            "unsupported_format",
            f"The result of {fit.id} is stored in format {fit.format_version}, and this release "
            f"reads up to format {RESULT_FORMAT_VERSION}. Upgrade linecause.",
        )


def question_of(fit: Fit) -> Question:
    return Question.model_validate(fit.question or {})


def window_of(fit: Fit) -> Window | None:
    return None if fit.window is None else Window.model_validate(fit.window)


def request_of(fit: Fit) -> FitRequest:
    """The request that repeats a fit, to be changed for a refit."""
    return FitRequest(
        dataset_id=fit.dataset_id,
        dataset_version=fit.dataset_version,
        window=window_of(fit),
        question=question_of(fit),
        settings=dict(fit.requested_settings),
    )


def products_of(
    session: Session,
    fit: Fit,
    *,
    variables: Sequence[str] | None = None,
    stages: Sequence[str] | None = None,
    columns: Collection[str] | None = None,
) -> Products:
    """The products that the engine was given; optionally some of their candidates only."""
    dataset = find(session, Dataset, fit.dataset_id)
    source = session, dataset, fit.dataset_version, window_of(fit)
    as_stored = fit.question is None and fit.window is None
    if as_stored and derivable_names(dataset.known).isdisjoint(columns or ()):
        return load_products(*source, variables=variables, stages=stages, columns=columns)
    return questions.load_asked(
        *source, question_of(fit), variables=variables, stages=stages, columns=columns
    ).products
