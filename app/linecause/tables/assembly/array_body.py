"""The JSON body that holds products as arrays, and its decoding."""

import codecs
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    TypeAdapter,
    ValidationError,
)

from linecause.engine.schema.products import Floats, RowOrder
from linecause.tables.basis.errors import TableError, counted, quoted
from linecause.tables.basis.layout_keys import DefectsAs
from linecause.tables.basis.limits import DEFAULT_LIMITS, Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Source, open_binary, open_text
from linecause.tables.formats.strict_json import check_nesting
from linecause.tables.layout.product_rows import MAX_LABEL


def _whole_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Number = Annotated[float, Field(strict=True)]
Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Word = Annotated[str, StringConstraints(max_length=MAX_LABEL, pattern=r"^[^\x00]*$")]
Label = Annotated[
    str,
    StringConstraints(min_length=1, max_length=MAX_LABEL, pattern=r"^[^\x00]*$"),
    BeforeValidator(
        _whole_as_text, json_schema_input_type=Annotated[Word, Field(min_length=1)] | int
    ),
]
Stop = Field(fail_fast=True)
"""One error is enough: a large array of wrong values would otherwise be reported value by value."""
Values = Annotated[list[Number | None], Stop]
Readings = Annotated[list[Annotated[list[Values], Stop]], Stop]
T = TypeVar("T")


class Sizes(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    trials: Values | None = None
    """The number inspected. `y` is then a count of defects or a share: see `defects_as`."""
    exposure: Values | None = None
    """The length, area or time over which the defects in `y` were counted."""
    target: Finite | Values | None = None
    """The best value of a measured `y`: one number, or one for each product."""
    lower_limit: Finite | Values | None = None
    upper_limit: Finite | Values | None = None
    """Specification limits, likewise. Without a `target`, a `y` beyond one is a defect."""


class QualityArrays(Sizes):
    """Quality for products that were sent before."""

    ids: Annotated[list[Label], Stop]
    y: Annotated[list[Number | Annotated[bool, Field(strict=True)] | Word | None], Stop]


class Arrays(Sizes):
    """Products as arrays. Every list but the names has one item a product."""

    name: Annotated[Word, Field(min_length=1)] | None = None
    variables: Annotated[list[Label], Field(min_length=1), Stop]
    stages: Annotated[list[Label], Field(min_length=1), Stop]
    x: Readings
    """x[product][variable][stage]; null is a missing reading."""
    y: Annotated[list[Number | Annotated[bool, Field(strict=True)] | Word | None], Stop] | None = (
        None
    )
    """Quality: numbers, or classes such as OK and NOK. 1 or true is a defect; null is to come."""
    good: Annotated[list[Label], Stop] | None = None
    """The classes in `y` that mean good."""
    defects_as: DefectsAs | None = None
    """What `y` is, out of `trials`: by default a count, or a share if any is a fraction."""
    higher_is: Literal["worse", "better"] | None = None
    row_order: RowOrder | None = None
    """`time` if the products are in production order, `none` if their order says nothing."""
    ids: Annotated[list[Label], Stop] | None = None
    time: Annotated[list[Number | Word | None], Stop] | None = None
    """ISO 8601 times, or numbers that grow with time."""
    group: Annotated[list[Label | None], Stop] | None = None
    """The lot or heat."""
    covariates: dict[Label, Annotated[list[Number | Word | None], Stop]] = {}
    """Numbers, or text for categories."""
    units: dict[Label, Word] = {}
    """By variable."""

    _slices: list[Floats] = PrivateAttr(default_factory=list)
    """`x` of a large body, which as Python lists would take ten times the memory."""

    def readings(self) -> Floats:
        return (
            np.concatenate(self._slices) if self._slices and not self.x else _readings(self, self.x)
        )


_PRODUCTS = TypeAdapter[list[list[list[float | None]]]](Readings)
_X_START = re.compile(rb'"x"\s*:\s*\[(?=\s*\[\s*\[)')
_KEY = re.compile(r'"\s*:')
_X_END = re.compile(rb"\]\s*\]\s*\]")
_PRODUCT_END = re.compile(rb"\]\s*\]\s*,")


def holds_arrays(source: Source) -> bool:
    with open_binary(source) as file:
        start = file.read(CHUNK // 4).removeprefix(codecs.BOM_UTF8).lstrip()
    return start.startswith(b"{") and _X_START.search(start) is not None


def parse_arrays(source: Source, limits: Limits = DEFAULT_LIMITS) -> Arrays:
    """Checks the size and depth first, and decodes a large `x` a slice at a time."""
    text = open_text(source, None, limits, Notes())
    check_nesting(text.chunks(), limits)
    limits.check_table(sum(chunk.count(b",") for chunk in text.chunks()), 1)
    data = bytearray()
    for chunk in text.chunks():
        data += chunk
    start = _X_START.search(data) if len(data) > CHUNK else None
    end = _X_END.search(data, start.end()) if start else None
    if not (start and end):
        return _validated(Arrays.model_validate_json, data, limits)
    place, stop = start.end(), end.end() - 1
    arrays = _validated(Arrays.model_validate_json, data[:place] + data[stop:], limits)
    while place < stop:
        cut = _PRODUCT_END.search(data, min(place + CHUNK // 4, stop), stop)
        piece = b"[" + data[place : cut.end() - 1 if cut else stop] + b"]"
        first = sum(map(len, arrays._slices))
        products = _validated(_PRODUCTS.validate_json, piece, limits, first)
        limits.check_products(first + len(products), len(arrays.variables), len(arrays.stages))
        arrays._slices.append(_readings(arrays, products, first))
        place = cut.end() if cut else stop
    return arrays


def check_body(text: str, limits: Limits) -> None:
    """Before validation, which reports each wrong key by itself."""
    if len(text) > CHUNK:
        limits.check_json(text)
    most = 2 * limits.max_cells + 1000
    if text.count(":") > most and sum(1 for _ in islice(_KEY.finditer(text), most + 1)) > most:
        raise TableError("invalid_arrays", f"The body has over {most:,} keys.")


def _validated(
    validate: Callable[[str], T], data: bytes | bytearray, limits: Limits, first: int | None = None
) -> T:
    """`first` is the place in `x` of a slice of products."""
    text = data.decode()
    check_body(text, limits)
    try:
        return validate(text)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
    if fault["type"] == "json_invalid":
        where = "" if first is None else f", counting from x[{first}]"
        raise TableError("invalid_json", f"{fault['msg']}{where}.")
    key, *inner = fault["loc"] or ("The body",)
    if first is not None:
        key, inner = "x", [first + int(key), *inner]
    if fault["type"] == "extra_forbidden":
        known = ", ".join(Arrays.model_fields)
        raise TableError("invalid_arrays", f"There is no key {quoted(key)}. Known: {known}.")
    inner = inner[:2] if key == "covariates" else [i for i in inner if isinstance(i, int)]
    place = str(key) + "".join(f"[{i if isinstance(i, int) else quoted(i)}]" for i in inner)
    code = "not_a_number" if key == "x" and len(inner) == 3 else "invalid_arrays"
    raise TableError(code, f"{place}: {fault['msg']}.")


def _readings(arrays: Arrays, x: list[list[list[float | None]]], first: int = 0) -> Floats:
    s, t = len(arrays.variables), len(arrays.stages)
    for i, product in enumerate(x, first):
        if len(product) != s:
            raise _misshapen(f"x[{i}]", len(product), counted(s, "variable"))
        for j, readings in enumerate(product):
            if len(readings) != t:
                raise _misshapen(f"x[{i}][{j}]", len(readings), counted(t, "stage"))
    return finite(x, "x", first)


def _misshapen(place: str, found: int, wanted: str) -> TableError:
    return TableError(
        "invalid_arrays",
        f"{place} has {counted(found, 'item')} for {wanted}; it is x[product][variable][stage].",
    )


def finite(values: Sequence[Any], key: str, first: int = 0) -> Floats:
    numbers = np.array(values, float)
    if len(places := np.argwhere(np.isinf(numbers))):
        places[0, 0] += first
        place = "".join(f"[{index}]" for index in places[0])
        raise TableError("not_a_number", f"{key}{place} is infinite. Use null for a missing value.")
    return numbers
