"""The kinds of defect, the commonest first, and a fit for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from linecause.engine import InputError, Products, Settings, resolve_settings
from linecause.service.basis.context import Context
from linecause.service.basis.database import find
from linecause.service.basis.problems import Problem
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.versions import load_products
from linecause.service.fits import service as fits
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import narrow
from linecause.service.fits.schemas import FitError, Question
from linecause.service.investigations.schemas import DefectKind, Pareto
from linecause.tables.assembly.direction import direction, is_binary

_MOST_FITTED, _MOST_LISTED = 12, 100
_LOWEST_LEVEL = 0.001
_OF_QUALITY = {"quality", "defects", "good", "higher_is", "target"}
_Asked = tuple[str, dict[str, Any], int | None]
"""A name, the keys of its question that choose the quality, and its number of defects."""


@dataclass(frozen=True)
class _Kind:
    name: str
    question: Question
    n_defects: int | None
    error: FitError | None = None
    """Why it is not fitted."""


def read_pareto(session: Session, fit_id: str) -> Pareto:
    fit = fits.get_fit(session, fit_id)
    return _reply(session, fit, _kinds(session, fit))


def start_pareto(
    context: Context, session: Session, fit_id: str, *, key_id: str | None = None
) -> Pareto:
    """Queue a fit for each kind that has none, or whose last one was cancelled or failed."""
    fit = fits.get_fit(session, fit_id)
    # Held so that two requests do not both find the fits missing.
    find(session, Dataset, fit.dataset_id, lock=True)
    kinds = _kinds(session, fit)
    if not kinds:
        raise Problem(
            409,
            "no_defect_kinds",
            f"Dataset {fit.dataset_id} has no classes of defect and no other results. Upload it "
            "with such columns as layout.outcomes.",
        )
    settings = _settings(fit).to_dict() | {"level": _level(fit, kinds)}
    for kind, earlier in zip(kinds, _fits_of(session, fit, kinds), strict=True):
        if not kind.error and (earlier is None or earlier.status in ("cancelled", "failed")):
            changes = {"question": kind.question, "settings": settings}
            request = fits.request_of(fit).model_copy(update=changes)
            fits.create_fit(context, session, request, key_id=key_id).pareto_of = fit.id
    session.flush()
    return _reply(session, fit, kinds)


def _settings(fit: Fit) -> Settings:
    return Settings.from_dict(fit.requested_settings | {"family": "auto"})


def _level(fit: Fit, kinds: list[_Kind]) -> float:
    """The chance of a false cause for any of the kinds stays what the fit accepted for one."""
    return max(_settings(fit).level / max(sum(not kind.error for kind in kinds), 1), _LOWEST_LEVEL)


def _fits_of(session: Session, fit: Fit, kinds: list[_Kind]) -> list[Fit | None]:
    found = session.scalars(select(Fit).filter_by(pareto_of=fit.id).order_by(Fit.id.desc())).all()
    return [next((f for f in found if f.question == k.question.stored()), None) for k in kinds]


def _reply(session: Session, fit: Fit, kinds: list[_Kind]) -> Pareto:
    total, own = sum(kind.n_defects or 0 for kind in kinds), _fits_of(session, fit, kinds)
    listed = []
    for kind, each in zip(kinds, own, strict=True):
        findings = fits.diagnosis_of(each).findings if each and each.status == "succeeded" else []
        listed.append(
            DefectKind(
                name=kind.name,
                question=kind.question,
                n_defects=kind.n_defects,
                share=kind.n_defects / total if kind.n_defects else None,
                fit_id=each.id if each else None,
                status=each.status if each else None,
                finding=next(iter(findings), None),
                error=FitError(**each.error) if each and each.error else kind.error,
            )
        )
    running = any(each and not each.ended for each in own)
    lacking = any(not kind.error and not each for kind, each in zip(kinds, own, strict=True))
    return Pareto(
        status="running" if running else "not_started" if lacking else "done",
        level=_level(fit, kinds),
        kinds=listed,
    )


def _kinds(session: Session, fit: Fit) -> list[_Kind]:
    dataset, window = find(session, Dataset, fit.dataset_id), fits.window_of(fit)
    known, settings = dataset.known, _settings(fit)
    shared = fits.question_of(fit).model_dump(exclude=_OF_QUALITY)
    # The others are readings of the stages after quality was measured.
    results = [column.name for column in known.beside("outcome") if not column.stage]
    results = [name for name in results if name not in shared.get("try_as_cause", ())]
    if not results:
        return []
    everything = load_products(session, dataset, fit.dataset_version, columns=shared["keep"])
    products = narrow(everything, window, Question(**shared)).products
    asked = _counted(products, results) or _measured(products, results)

    kinds, room = [], min(_MOST_FITTED, int(settings.level / _LOWEST_LEVEL + 1e-9))
    for name, keys, count in asked[:_MOST_LISTED]:
        kind = _Kind(name, Question(**shared, **keys), count)
        try:
            if not room:
                raise InputError("too_many_kinds", "Only the first kinds are fitted. Fit it alone.")
            quality = narrow(everything, window, kind.question).products.quality
            resolve_settings(settings, quality, len(known.variables), len(known.stages))
            room -= 1
        except InputError as error:
            kind = replace(kind, error=FitError(code=error.code, message=error.message))
        kinds.append(kind)
    return kinds


def _counted(products: Products, results: list[str]) -> list[_Asked]:
    """Each flag, and each class that is found mostly on defective products."""
    own = products.quality
    kinds: list[_Asked] = []
    defective = own.values == (0 if own.higher_is == "better" else 1)
    for name in results:
        values = products.outcomes[name]
        if values.dtype.kind != "U":
            numbers = np.asarray(values, float)
            if is_binary(numbers):
                bad = 0 if direction(numbers, name) == "better" else 1
                kinds.append((name, {"quality": name}, int(np.sum(numbers == bad))))
        elif is_binary(own.values):
            judged = ~np.isnan(own.values)
            labels, which, counts = np.unique(values[judged], False, True, True)
            failing = (np.bincount(which, defective[judged]) > counts / 2) & (labels != "")
            keys: dict[str, Any] = {}
            if name != own.name:
                keys = {"quality": name, "good": labels[~failing].tolist()[:_MOST_LISTED]}
            elif failing.sum() < 2:
                continue
            for label, count in zip(
                labels[failing].tolist(), counts[failing].tolist(), strict=True
            ):
                kinds.append((f"{name}: {label}", keys | {"defects": [label]}, count))
    return sorted(kinds, key=lambda kind: -(kind[2] or 0))


def _measured(products: Products, results: list[str]) -> list[_Asked]:
    names = [name for name in results if products.outcomes[name].dtype.kind != "U"]
    everyone = [products.quality.name, *names] if names else []
    return [(name, {"quality": name}, None) for name in everyone]
