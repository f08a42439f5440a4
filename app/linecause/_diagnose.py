"""Turns a caller's array-likes into the engine's input."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linecause import engine
from linecause._result import Diagnosis, fit
from linecause._scrambling import scrambled_axes
from linecause.engine.schema.products import Floats, Texts
from linecause.engine.schema.result import Caution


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
    target: float | ArrayLike | None = None,
    lower_limit: float | ArrayLike | None = None,
    upper_limit: float | ArrayLike | None = None,
    row_order: Literal["time", "none"] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Diagnosis:
    """Find the variables and stages that are associated with quality.

    For a table, use `analyze`: reshaping one by hand easily mixes up variables and stages.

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
        time: Production time, as dates or numbers.
        group: The lot or heat of each product.
        target: The best value of a measured `y`: one number, or one for each product.
        lower_limit: A specification limit, likewise, for Ppk. Without a `target`, a `y` beyond a
            limit is a defect.
        upper_limit: The other limit. Either may be left out.
        row_order: "time" if the products are given in production order, "none" if their order
            says nothing. By default it is worked out.
        settings: The keys of the HTTP API's `settings` object.

    Returns:
        The diagnosis. Its `to_dict()` is the HTTP API's `result` object.

    Raises:
        InputError: The data or the settings cannot be analysed.
    """
    asked = engine.Settings.from_dict(keys_of("settings", settings))
    if not isinstance(row_order, str | None) or row_order not in (None, "time", "none"):
        raise engine.InputError("invalid_argument", 'row_order must be "time" or "none".')
    if hasattr(x, "columns"):
        raise engine.InputError(
            "invalid_shape",
            "x is a data frame; it must be products × variables × stages. Give the frame to "
            "linecause.analyze, which takes the variables and stages from its headers.",
        )
    readings, values = _numbers("x", x, 3), _numbers("y", y, 1)
    names = (
        _names("variables", variables, readings.shape[1]),
        _names("stages", stages, readings.shape[2]),
    )
    _check_axes(readings, len(values), *map(len, names))
    adjusted = _covariates(covariates)
    inspected = None if trials is None else _each("trials", trials, len(values))
    if inspected is not None and (values == np.round(values))[~np.isnan(values)].all():
        values = values / np.where(inspected > 0, inspected, 1.0)
    exposed = None if exposure is None else _each("exposure", exposure, len(values))
    quality = engine.Quality(values, trials=inspected, exposure=exposed)
    specification = {"target": target, "lower_limit": lower_limit, "upper_limit": upper_limit}
    if stated := {key: given for key, given in specification.items() if given is not None}:
        quality = _specified(quality, stated)
    products = engine.Products(
        x=readings,
        quality=quality,
        variables=names[0],
        stages=names[1],
        covariates={str(name): _covariate(name, given) for name, given in adjusted.items()},
        time=None if time is None else _time(time),
        group=None if group is None else _labels(_array("group", group)),
        row_order=row_order,
    )
    columns = {"y": y, "trials": trials, "exposure": exposure, "time": time, "group": group}
    cautions = [*scrambled_axes(readings), *_misaligned([*columns.items(), *adjusted.items()])]
    return fit(products, asked, "Arrays", cautions)


def _specified(quality: engine.Quality, stated: dict[str, Any]) -> engine.Quality:
    """Against a target or limits, by the rules of a table."""
    # Here, so that plain arrays load no reader of files.
    from linecause.tables import TableError
    from linecause.tables.assembly.array_body import Sizes
    from linecause.tables.assembly.from_arrays import quality_of

    n = len(quality.values)
    keys = {key: _each(key, given, n) for key, given in stated.items()}
    plain = {
        key: float(each[0]) if np.ndim(stated[key]) == 0 and n else each.tolist()
        for key, each in keys.items()
    }
    for key, value in plain.items():
        if isinstance(value, float) and not np.isfinite(value):
            raise engine.InputError("invalid_argument", f"{key} must be a finite number.")
    sizes = {"trials": quality.trials, "exposure": quality.exposure}
    plain |= {key: each.tolist() for key, each in sizes.items() if each is not None}
    try:
        return quality_of(Sizes.model_validate(plain), quality.values.tolist())
    except TableError as error:
        raise engine.InputError(error.code, error.message) from None


def keys_of(name: str, given: object) -> dict[str, Any]:
    """Settings or a layout, with plain values in place of NumPy's and pandas'."""
    return {
        key: _array(f"{name}[{key!r}]", value).tolist() if hasattr(value, "__array__") else value
        for key, value in _dict(name, given).items()
    }


def _dict(name: str, given: object) -> dict[str, Any]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise engine.InputError(
            "invalid_argument", f"{name} must be a dict, and is a {type(given).__name__}."
        )
    return dict(given)


def _check_axes(x: Floats, n: int, n_variables: int, n_stages: int) -> None:
    """The engine refuses any other misfit. These tempt a reshape, which would hide them."""
    wanted = (n, n_variables, n_stages)
    if x.shape != wanted and sorted(x.shape) == sorted(wanted):
        raise engine.InputError(
            "invalid_shape",
            f"x has shape {x.shape}, but products × variables × stages is {wanted}. Put its axes "
            "in that order with transpose: reshape would mix up the readings.",
        )


def _misaligned(columns: list[tuple[str, Any]]) -> list[Caution]:
    """pandas matches series by their index, and arrays are matched by position."""
    indexed = [(n, c.index) for n, c in columns if hasattr(getattr(c, "index", None), "equals")]
    for name, index in indexed[1:]:
        first, expected = indexed[0]
        if not index.equals(expected) and set(index) == set(expected):
            message = (
                f"{first} and {name} have the same index in different orders. They were matched by "
                "position, so sort them alike, or give one frame to linecause.analyze."
            )
            return [Caution(code="misaligned_rows", message=message, serious=True)]
    return []


def _array(name: str, given: Any) -> NDArray[Any]:
    """With None for each of pandas' own blanks, which refuse to be numbers or truth values."""
    try:
        values = np.asarray(given)
    except (TypeError, ValueError) as error:
        raise engine.InputError("invalid_shape", f"{name} is not an array: {error}.") from None
    if values.dtype.kind != "O":
        return values
    blank = [type(value).__name__ in ("NAType", "NaTType") for value in values.flat]
    return np.where(np.reshape(blank, values.shape), np.array(None), values)


def _numbers(name: str, given: ArrayLike, axes: int) -> Floats:
    try:
        values = np.asarray(_array(name, given), dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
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


def _names(name: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if given is not None and not isinstance(given, Iterable):
        raise engine.InputError(
            "invalid_argument", f"{name} must be a list of names, in the order of their axis."
        )
    return tuple(map(str, range(1, count + 1) if given is None else given))


def _covariates(given: Any) -> dict[str, Any]:
    if hasattr(given, "columns") and all(isinstance(n, str | int | tuple) for n in given.columns):
        return {name: given[name] for name in given.columns}
    return _dict("covariates", given)


def _covariate(name: str, given: ArrayLike) -> Floats | Texts:
    values = _array(f"The covariate '{name}'", given)
    if values.dtype.kind in "US" or any(isinstance(value, str) for value in values.flat):
        return _labels(values)
    return _numbers(f"The covariate '{name}'", values, 1)


def _labels(values: NDArray[Any]) -> Texts:
    texts = values.astype(str)
    unset = np.isin(texts, ["None", "nan", "<NA>", "NaT"]) & (values.dtype.kind not in "US")
    return np.where(unset, "", texts)


def _time(given: ArrayLike) -> NDArray[np.datetime64] | Floats:
    values = _array("time", given)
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
    if isinstance(value, float) and np.isnan(value):
        return None
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC).replace(tzinfo=None)
    return value
