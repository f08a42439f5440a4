"""Turns a caller's array-likes into the engine's input."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linecause import engine
from linecause.engine.products import Floats, Texts


def diagnose(
    x: ArrayLike,
    y: ArrayLike,
    *,
    variables: Sequence[str] | None = None,
    stages: Sequence[str] | None = None,
    trials: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    time: ArrayLike | None = None,
    group: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> engine.Diagnosis:
    """Find the variables and stages that are associated with quality.

    Args:
        x: Readings, products × variables × stages. NaN is a missing reading.
        y: Quality, one value a product: 1 for a defect and 0 for a good product, a measurement, a
            share or a count. Products whose value is NaN are left out.
        variables: Names for the second axis of `x`; "1", "2", ... by default.
        stages: Names for the third axis, in process order.
        trials: The number inspected of each product. `y` is then the count of defects, or their
            share if it is not whole numbers.
        exposure: The length, area or time over which each count in `y` was taken.
        covariates: Numbers or categories by name, adjusted for and never blamed.
        time: Production time, as dates or numbers. Without it the order given is production order.
        group: The lot or heat of each product.
        settings: The keys of the HTTP API's `settings` object.

    Returns:
        The diagnosis. Its `to_dict()` is the HTTP API's `result` object.

    Raises:
        InputError: The data or the settings cannot be analysed.
    """
    readings, values = _numbers("x", x, 3), _numbers("y", y, 1)
    inspected = None if trials is None else _each("trials", trials, len(values))
    if inspected is not None and (values == np.round(values))[~np.isnan(values)].all():
        values = values / np.where(inspected > 0, inspected, 1.0)
    products = engine.Products(
        x=readings,
        quality=engine.Quality(
            values,
            trials=inspected,
            exposure=None if exposure is None else _each("exposure", exposure, len(values)),
        ),
        variables=_names(variables, readings.shape[1]),
        stages=_names(stages, readings.shape[2]),
        covariates={str(name): _covariate(given) for name, given in (covariates or {}).items()},
        time=None if time is None else _time(time),
        group=None if group is None else _labels(group),
    )
    return engine.diagnose(products, engine.Settings.from_dict(settings or {}))


def _numbers(name: str, given: ArrayLike, axes: int) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise engine.InputError(
            "not_a_number", f"{name} must be an array of numbers: {error}."
        ) from None
    if values.ndim != axes:
        form = "products × variables × stages" if axes == 3 else "one value a product"
        raise engine.InputError(
            "invalid_shape", f"{name} has shape {values.shape}; it must be {form}."
        )
    return values


def _each(name: str, given: ArrayLike, count: int) -> Floats:
    """One number stands for the same number on every product."""
    values = _numbers(name, np.full(count, given) if np.isscalar(given) else given, 1)
    if len(values) != count:
        raise engine.InputError(
            "invalid_shape", f"{name} has {len(values)} values, but y has {count}."
        )
    return values


def _names(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1) if given is None else given))


def _covariate(given: ArrayLike) -> Floats | Texts:
    values = np.asarray(given)
    if values.dtype.kind in "US" or any(isinstance(value, str) for value in values.flat):
        return _labels(values)
    return _numbers("A covariate", values, 1)


def _labels(given: ArrayLike) -> Texts:
    values = np.asarray(given)
    texts = values.astype(str)
    unset = np.isin(texts, ["None", "nan", "<NA>", "NaT"]) & (values.dtype.kind not in "US")
    return np.where(unset, "", texts)


def _time(given: ArrayLike) -> NDArray[np.datetime64] | Floats:
    values = np.asarray(given)
    if values.dtype.kind == "M":
        return values.astype("datetime64[ms]")
    if not any(isinstance(value, str | date) for value in values.flat):
        return _numbers("time", values, 1)
    try:
        return np.array([_in_utc(value) for value in values.flat], dtype="datetime64[ms]")
    except (TypeError, ValueError) as error:
        raise engine.InputError(
            "invalid_time", f"time must be dates or numbers: {error}."
        ) from None


def _in_utc(value: Any) -> Any:
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC).replace(tzinfo=None)
    return value
