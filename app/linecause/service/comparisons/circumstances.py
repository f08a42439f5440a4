"""What a fit was given and asked: the reasons, besides the line itself, why two fits differ."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Products
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.engine.schema.wording import Voice, counted
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.windows import Window
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import describe
from linecause.service.fits.service import products_of, question_of, window_of

_SHARES = ("threshold", "level", "subsample_fraction", "min_share_inside")


@dataclass(frozen=True)
class Aspect:
    topic: str
    name: str


def circumstances(session: Session, fit: Fit, diagnosis: Diagnosis) -> dict[Aspect, str]:
    """In words. Every fit has the same aspects."""
    products, data = products_of(session, fit, columns=[]), diagnosis.data
    adjusted = dict.fromkeys(term.name for term in diagnosis.model.covariates)
    # A stored fit lacks the settings that came after it.
    settings = Settings.from_dict(fit.settings).to_dict()
    # An automatic grid follows the data, and so would differ between any two fits.
    settings |= {key: fit.requested_settings.get(key) for key in ("ranks", "penalties")}
    return {
        Aspect("products", "dataset"): get_dataset(session, fit.dataset_id).name,
        Aspect("products", "version"): str(fit.dataset_version),
        Aspect("products", "products"): f"{data.n_products:,}",
        # A derived column is listed only where it is named, which is no difference in the data.
        Aspect("columns", "columns"): f"{sum(not cell.derived for cell in diagnosis.cells):,}",
        Aspect("period", "window"): _window(window_of(fit) or Window()),
        Aspect("period", "made"): _period(products),
        Aspect("question", "question"): "; ".join(describe(question_of(fit))) or "as uploaded",
        Aspect("question", "adjusted_for"): ", ".join(adjusted) or "nothing",
        Aspect("quality", "quality"): data.quality,
        Aspect("quality", "mean_quality"): _mean(products, diagnosis),
    } | {Aspect("settings", key): _setting(key, value) for key, value in settings.items()}


def leaves_out(fit: Fit, columns: Iterable[str]) -> bool:
    """Whether its question took any of these from the possible causes."""
    question = question_of(fit)
    return not {*question.leave_out, *question.adjust_for}.isdisjoint(columns)


def _window(window: Window) -> str:
    parts = [f"the latest {counted(window.last, 'product')}" if window.last else "all products"]
    for word, moment in (("from", window.since), ("before", window.until)):
        if isinstance(moment, float):
            parts.append(f"{word} {moment:.15g}")
        elif moment is not None:
            parts.append(f"{word} {moment:%Y-%m-%d %H:%M} {moment.tzname() or 'UTC'}")
    return " ".join(parts)


def _period(products: Products) -> str:
    """From the first product analysed to the last; by their ids where there are no times."""
    analysed = ~np.isnan(products.quality.values)
    if products.time is not None and (dated := analysed & ~np.isnan(products.time)).any():
        ends = np.array([products.time[dated].min(), products.time[dated].max()])
        if ends.dtype.kind != "M":
            return f"{ends[0]:.15g} to {ends[1]:.15g}"
        return " to ".join(np.datetime_as_string(ends, unit="m")).replace("T", " ") + " UTC"
    if products.ids is None:
        return "not recorded"
    return " to ".join(products.ids[analysed][[0, -1]])


def _mean(products: Products, diagnosis: Diagnosis) -> str:
    quality, mean = products.quality, diagnosis.data.mean_quality
    pass_or_fail = np.isin(quality.values[~np.isnan(quality.values)], (0, 1)).all()
    if quality.trials is not None or pass_or_fail:
        return f"{100 * mean:.3g}%"
    return Voice(quality.name, defects=False).value(mean, float(np.nanstd(quality.values)))


def _setting(key: str, value: Any) -> str:
    if value is None:
        return "automatic"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, dict):
        return ", ".join(f"{name}: {each}" for name, each in value.items()) or "none"
    return f"{100 * value:.4g}%" if key in _SHARES else str(value)
