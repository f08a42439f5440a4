"""What each column of a file means."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictFloat,
    StringConstraints,
    ValidationError,
)

from linecause.engine.schema.products import RowOrder
from linecause.tables.basis.errors import TableError, quoted

Summary = Literal["mean", "spread", "minimum", "maximum", "slope"]
DefectsAs = Literal["count", "share", "percent"]


def _as_texts(value: Any) -> Any:
    """Lets `"good": "OK"` and `"good": [0]` stand for lists of text."""
    if isinstance(value, str | int | float):
        value = [value]
    if isinstance(value, list):
        return [str(item).lower() if isinstance(item, int | float) else item for item in value]
    return value


Name = Annotated[str, StringConstraints(min_length=1, max_length=500, pattern=r"^[^\x00]*$")]
Names = Annotated[
    Annotated[list[Name], Field(fail_fast=True)],
    BeforeValidator(_as_texts),
    Field(max_length=20_000),
]
Limit = Annotated[StrictFloat, Field(allow_inf_nan=False)] | Name

How = Literal[
    "products",
    "stack",
    "id",
    "parent",
    "quality",
    "window",
    "before",
    "held",
    "ignore",
    "unmatched",
]


class JoinWindow(BaseModel):
    """The columns of the products that say when a historian's readings belong to them."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    start: Name
    end: Name | None = None
    """Without it, a window lasts until the next product starts."""
    stage: Name | None = None
    """What to call it, where a product has several."""


class Join(BaseModel):
    """How one of several tables fits the others. What is left out is worked out."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    table: Name
    """The file's name without its suffix, or that of the sheet or of the SQL table."""
    how: How | None = None
    """`products`: the others are joined to it. `stack`: more rows of the table `to`. `id`: more
    columns of the same products. `parent`: a row for each lot. `quality`: the quality file.
    `window`: a historian, read between each product's start and end. `before`: a historian, read
    up to each sample's time. `held`: a log whose values last until the next. `ignore`: left out on
    purpose. `unmatched`: no join was found, and one is looked for again."""
    to: Name | None = None
    """The table that it is stacked under, or that holds `to_key`."""
    key: Annotated[Names, Field(min_length=1, max_length=2)] | None = None
    """Its column of ids, or the two that make one."""
    to_key: Annotated[Names, Field(min_length=1, max_length=2)] | None = None
    """The columns that `key` is matched with."""
    variable: Name | None = None
    """A long table's column of tests or tags."""
    value: Name | None = None
    """A long table's column of results or readings."""
    time: Name | None = None
    """A historian's column of times."""
    windows: Annotated[list[JoinWindow], Field(min_length=1, max_length=100)] | None = None
    clock_offset: Annotated[float, Field(ge=-24, le=24)] | None = None
    """Hours to add to a historian's times, to put them on the products' clock."""
    step: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """For `before` and `held`: the seconds from one row to the next."""
    columns: Names | None = None
    """Its headers, by which a later file of another name is known."""
    shared: Names | None = None
    """Those that another table has too, which go by `TABLE | HEADER`."""

    def but(self, **changes: Any) -> "Join":
        return self.model_copy(update=changes)


class Layout(BaseModel):
    """How a file is laid out. Every key is optional where the file makes it plain."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    quality: Name | None = None
    """The quality column. `width_*` takes several columns as repeated readings."""
    good: Names | None = None
    """For a text quality: the values that mean good. Every other value is a defect."""
    trials: Name | None = None
    """The column with the number inspected, for a count or share of defects."""
    defects_as: DefectsAs | None = None
    """What quality is, out of `trials`. Without them, `share` counts a product's rows."""
    exposure: Name | None = None
    """The column with the length, area or time over which defects were counted."""
    lower_limit: Limit | None = None
    """A quality reading below this number, or this column, is a defect."""
    upper_limit: Limit | None = None
    """A quality reading above this number, or this column, is a defect."""
    target: Limit | None = None
    """The best value of a measured quality: a number, or a column. With it the measured value is
    fitted, and the limits serve only for Ppk."""
    higher_is: Literal["worse", "better"] | None = None
    """What a higher numeric quality means, for the wording of the result."""
    quality_stage: Name | None = None
    """The stage at which quality was measured. Later stages are never blamed."""
    repeated_quality: Literal["merge", "keep"] | None = None
    """`merge`: the successive rows that repeat one lab value are one observation."""

    product: Name | None = None
    """The column with the product id."""
    product_prefix: Name | None = None
    """Where ids start again in each lot: the column that makes them distinct."""
    time: Name | None = None
    """The column with the production time."""
    time_out: Name | None = None
    """In a lot history: the column with the time of leaving a stage, `time` being that of entry."""
    time_of_day: Name | None = None
    """The column with the clock time, where `time` holds only the date."""
    row_order: RowOrder | None = None
    """`time` if the rows are in production order, `none` if their order says nothing."""
    group: Name | None = None
    """The column with the lot or heat."""
    covariates: Names | None = None
    """Columns to adjust for, which are never blamed. In every list, `*` stands for any text."""
    candidates: Names | None = None
    """Columns that may be causes, though they look like ids or outcomes."""
    outcomes: Names | None = None
    """Other results, which are kept with the dataset and never blamed."""
    guessed_outcomes: Annotated[dict[Name, Name], Field(max_length=20_000)] | None = None
    """Those of `outcomes` that were only guessed, each with its reason. They may be leads."""
    categorical: Names | None = None
    """The columns that are categories, even where they are written as numbers."""
    ignore: Names | None = None
    """Columns, or tags of a fully long file, to leave out."""

    pattern: Name | None = None
    """How a header or a tag splits, such as `T_data_{stage}_{variable}`."""
    stage: Name | None = None
    """Long files: the stage column."""
    variable: Name | None = None
    """Fully long files: the column with the variable or tag."""
    value: Name | None = None
    """Fully long files: the column with the reading."""
    stages: Names | None = None
    """The stages in process order."""
    ordered: bool | None = None
    """False where the order of `stages` is not known to be that of the process."""
    at_stage: Annotated[dict[Name, Names], Field(max_length=1000)] | None = None
    """Puts columns at stages, whatever their names: `{"Oven": ["Belt speed", "Zone *"]}`."""
    summaries: Annotated[list[Summary], Field(min_length=1, max_length=5)] | None = None
    """How many rows for one product and stage are reduced; the mean by default."""
    trace_shapes: bool | None = None
    """Whether a trace's peak, peak time, roughness and levels through the cycle stand beside its
    mean. By default they do, unless `summaries` are given."""

    joins: Annotated[list[Join], Field(max_length=5000)] | None = None
    """How several tables fit together: one entry a table."""

    missing: Names | None = None
    """Words or numbers that mean "no reading", besides the usual historian markers."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for numbers such as 1,234 where the file does not show it."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Day or month first, for dates such as 01/02/2026 where the file does not show it."""
    encoding: Name | None = None
    """The code page of a text file that is not Unicode, such as `cp1250`."""
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    sheet: Name | None = None
    """The sheet of a workbook."""
    quality_sheet: Name | None = None
    """The sheet that holds quality, in the quality file or in the same workbook."""
    header_row: Annotated[int, Field(ge=1, le=200)] | None = None
    """The row, counted from 1, where the header starts."""
    header_rows: Annotated[int, Field(ge=0, le=2)] | None = None
    """2 where one row names the stages and the other the variables; 0 for no header."""

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Layout":
        """A layout from decoded JSON, refused in plain words."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = str(first["loc"][0]) if first["loc"] else "layout"
            if first["type"] == "extra_forbidden":
                near = get_close_matches(key, list(cls.model_fields), n=1)
                hint = f" Did you mean '{near[0]}'?" if near else ""
                message = f"There is no layout key {quoted(key)}.{hint}"
            elif key == "at_stage":
                message = "`at_stage` needs a stage and its columns, such as Oven=Belt speed."
            else:
                message = f"The layout's {quoted(key)} is not valid: {first['msg']}."
            raise TableError("invalid_layout", message, key=key) from None

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set."""
        return self.model_dump(exclude_none=True)

    def but(self, **changes: Any) -> "Layout":
        return self.model_copy(update=changes)

    @property
    def is_closed(self) -> bool:
        """Whether it settles the grid and the covariates, and so leaves every other column out."""
        shaped = bool(self.pattern or self.stage or self.variable)
        return shaped and self.covariates is not None and self.candidates is None

    @property
    def has_limits(self) -> bool:
        return self.lower_limit is not None or self.upper_limit is not None

    @property
    def best_quality(self) -> float | None:
        """Quality is the deviation from a target that is a column, and so is best at 0."""
        return 0.0 if isinstance(self.target, str) else self.target

    @property
    def depth(self) -> int:
        """How many readings each trace becomes."""
        return len(self.summaries or ["mean"])

    @property
    def describes_shapes(self) -> bool:
        """Features stand beside the plain mean, and not beside other summaries."""
        return bool(self.trace_shapes) and set(self.summaries or ["mean"]) == {"mean"}

    def label_columns(self) -> list[str]:
        """Those whose spelling matters, so that 007 or 1.10 must not be taken as a number."""
        keys = (*LABEL_KEYS, "stage", "variable", *(["quality"] if self.good else []))
        return [*filter(None, (getattr(self, key) for key in keys)), *(self.categorical or ())]

    def columns(self) -> dict[str, str]:
        """The key that names each column."""
        named = {getattr(self, key): key for key in COLUMN_KEYS}
        for key in ("covariates", "ignore"):
            named |= dict.fromkeys(getattr(self, key) or (), key)
        return {name: key for name, key in named.items() if isinstance(name, str)}


def stages_of_columns(lines: Sequence[str]) -> dict[str, list[str]]:
    """`at_stage` from texts such as `Oven=Belt speed`. One with no `=` is left to be refused."""
    found: dict[str, list[str]] = {}
    for line in lines:
        stage, _, name = line.partition("=")
        found.setdefault(stage.strip(), []).append(name.strip())
    return found


SPECIFICATION_KEYS = ("lower_limit", "upper_limit", "target")
"""Each is a number, or a column."""
QUALITY_KEYS = ("quality", "trials", "exposure", *SPECIFICATION_KEYS)
LABEL_KEYS = ("product", "product_prefix", "time", "time_out", "time_of_day", "group")
COLUMN_KEYS = (*QUALITY_KEYS, *LABEL_KEYS, "stage", "variable", "value")
