"""The diagnosis: plain, finite, JSON-ready values.

"Link scale" means the model's linear predictor: log-odds for the Bernoulli and binomial families,
log of the mean for Poisson, gamma and exponential, and quality's own unit for the normal family.
Matrices are lists of rows, variables × stages, in the order of `variables` and `stages`. A column
that belongs to no stage has the stage "".
"""

from dataclasses import dataclass, field, is_dataclass
from typing import Any, Literal

from linecause.engine.schema.advice import Action, OperatingWindow, Statement
from linecause.engine.schema.derivation import Derivation
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Finding, Push
from linecause.engine.schema.lead import Lead
from linecause.engine.schema.outlook import Outlook
from linecause.engine.schema.products import RowOrder

Matrix = list[list[float]]
Verdict = Literal["causes_found", "no_cause_found"]


@dataclass(frozen=True, kw_only=True)
class Selection:
    """How a variable or a stage fared."""

    name: str
    selection_rate: float
    crucial: bool
    importance: float
    """Its share of what was found; ranks those whose rates tie."""


@dataclass(frozen=True, kw_only=True)
class CellName:
    variable: str
    stage: str


@dataclass(frozen=True, kw_only=True)
class Cell(CellName):
    """One variable at one stage. Absent cells are not listed."""

    selection_rate: float
    effect: float
    """Change on the link scale per standard deviation of the cell; 0 where it is not selected."""
    two_sided_effect: float
    """The same per standard deviation of its distance from centre; 0 for most cells."""
    crucial: bool
    column: str = ""
    """Its name in `findings`."""
    unit: str | None = None
    levels: list[str] | None = None
    """Of a category: up to 100, the commonest first. None for a reading."""
    median: float | None = None
    wild_beyond: float | None = None
    """A reading further than this from `median` counts as `median` in any slope; limits see it as
    it is. None for a category, where no reading is wild, and in a result from before 0.3.0."""
    derived: Derivation | None = None
    """How it follows from the times and categories. Such a column is listed only if it is named."""


@dataclass(frozen=True, kw_only=True)
class Band:
    """Observed quality among the products whose reading lies between `low` and `high`."""

    low: float
    high: float
    n_products: int
    quality: float


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Cause(CellName):
    """A column that `findings` name as a cause, in the terms of a slope as nearly as they allow."""

    direction: Literal["raises", "lowers", "two_sided"]
    """What a higher reading does to the quality value."""
    importance: float
    effect: Estimate
    """Link scale per standard deviation (of the distance from `centre` when two-sided)."""
    effect_per_unit: Estimate
    """Link scale per unit of the reading (of distance from `centre` when two-sided). For a limit,
    a corner, a category or missing readings, the size of the step."""
    unit: str | None
    centre: float | None
    """The reading at which a two-sided effect turns."""
    bands: list[Band]
    look_alikes: list[CellName]
    description: str
    """Such as "defects rise from 4% to 19% above 912"."""
    spread_ratio: Estimate | None = None
    """How many times as much quality scatters, where a `spread` finding names the column. If no
    other finding does, the effects are 0 and `direction` is that of the scatter."""


@dataclass(frozen=True, kw_only=True)
class LookAlikes:
    """Cells too correlated for the data to say which of them matters."""

    cells: list[CellName]
    correlation: float
    """The weakest absolute correlation between the first cell and another."""
    selection_rate: float
    """The share of resamples that selected any of them."""
    crucial: bool


@dataclass(frozen=True, kw_only=True)
class Suspect(CellName):
    """A cell that stepped when quality did, as anything unrecorded may also have."""

    before: float
    after: float
    shift: float
    """The step in standard deviations of the cell."""
    position: int
    """How many analysed products, in production order, came before the change."""
    time: str | None
    """The time of the first product after the change, where the dataset has times."""
    reason: str


@dataclass(frozen=True, kw_only=True)
class CauseTest:
    """The test of "nothing recorded is associated with quality"."""

    p_value: float
    level: float
    method: str
    detectable_effect: float
    """The effect of one cell, link scale per standard deviation, found four times in five."""
    detectable_description: str


@dataclass(frozen=True, kw_only=True)
class DataSummary:
    """What was analysed, and how the products depend on one another."""

    quality: str
    higher_is: Literal["worse", "better"] | None
    mean_quality: float
    n_products: int
    """Those with a quality value."""
    effective_products: float
    """How many independent products would carry the same evidence."""
    order: Literal["time", "file", "sorted_by_quality"]
    drift: bool
    n_lots: int | None
    row_order: RowOrder | None = None
    """Whether the order of the rows was taken for that of production, as it was given or worked
    out. None in a result from before 0.3.0."""
    target: float | None = None
    """The best value of quality. It is 0 where quality is the deviation from a column."""
    ppk: float | None = None
    """Of the measured values, where there are specification limits."""

    @property
    def in_time_order(self) -> bool:
        return self.row_order != "none" and self.order != "sorted_by_quality"


@dataclass(frozen=True, kw_only=True)
class Validation:
    """The share of deviance explained on products that the fit did not see; may be negative."""

    split: Literal["time", "lot", "random"]
    n_products: int
    explained: float
    baseline: float
    """The same for the covariates alone."""


@dataclass(frozen=True, kw_only=True)
class TuningPoint:
    """One point of the rank × penalty search on all products."""

    rank: int
    penalty: float
    score: float
    """AIC or BIC less that of the empty model; the lowest wins."""
    degrees_of_freedom: float
    n_variables: int
    n_stages: int
    converged: bool
    chosen: bool


@dataclass(frozen=True, kw_only=True)
class CovariateTerm:
    """Adds coefficient × (value − centre). A category's value is 1 at `level` and 0 elsewhere."""

    name: str
    level: str | None
    coefficient: float
    centre: float


@dataclass(frozen=True, kw_only=True)
class TwoSidedTerm(CellName):
    """Adds coefficient × (|reading − centre| − mean_distance)."""

    coefficient: float
    centre: float
    mean_distance: float


@dataclass(frozen=True, kw_only=True)
class Model:
    """The tuned model on all products."""

    family: str
    family_reason: str
    link: Literal["logit", "identity", "log"]
    rank: int
    """0 for the empty model."""
    penalty: float
    converged: bool
    unconverged_resamples: int
    iterations: int
    dispersion: float
    intercept: float
    B: Matrix
    """Link scale per standard deviation: the predictor is intercept + ⟨B, (X − centre)/scale⟩."""
    U: Matrix
    """variables × rank, with B = UV."""
    V: Matrix
    intercept_in_units: float
    B_in_units: Matrix
    """Link scale per unit of the reading: the predictor is intercept_in_units + ⟨B_in_units, X⟩."""
    centre: Matrix
    scale: Matrix
    low: Matrix
    """The range of readings seen, glitches apart."""
    high: Matrix
    covariates: list[CovariateTerm]
    two_sided: list[TwoSidedTerm]
    tuning: list[TuningPoint]
    terms: list[Push] = field(default_factory=list)
    """What adds to the predictor besides B, the covariates and `two_sided`."""


@dataclass(frozen=True, kw_only=True)
class Caution:
    """A warning about the data or the fit."""

    code: str
    message: str
    serious: bool = False
    """True where it changes what the verdict means."""


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The result of a fit."""

    verdict: Verdict
    summary: str
    variables: list[Selection]
    stages: list[Selection]
    cells: list[Cell]
    causes: list[Cause]
    """The crucial cells, the most important first."""
    look_alikes: list[LookAlikes]
    suspects: list[Suspect]
    """The likeliest first."""
    test: CauseTest | None
    """None under the `paper` preset."""
    validation: Validation | None
    """None under the `paper` preset, and where there are too few products to hold some out."""
    data: DataSummary
    model: Model
    warnings: list[Caution]
    findings: list[Finding] = field(default_factory=list)
    """Everything found: causes before suspects, and each by how much of quality it explains."""
    operating_window: OperatingWindow | None = None
    """None without a cause, a target or good direction of quality, or a window that holds up."""
    episodes: list[Episode] = field(default_factory=list)
    """The stretches in which quality was bad, the earliest first."""
    leads: list[Lead] = field(default_factory=list)
    """Up to five, the most worth checking first, under either verdict. They are no findings."""
    action: Action | None = None
    """None in a result from before 0.3.0."""
    statements: list[Statement] = field(default_factory=list)
    """The causes among the `findings`, as an engineer would tell them, the weightiest first."""
    outlook: Outlook | None = None
    """For scoring products on their way. None in a result from before 0.3.0."""

    def to_dict(self) -> dict[str, Any]:
        """The `result` object of the HTTP API."""
        plain: dict[str, Any] = _plain(self)
        return plain


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {key: _plain(item) for key, item in vars(value).items()}
    return value
