"""Products and settings, checked and prepared once for all the steps of a fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.regression import Regression
from linecause.engine.preparing.arrangement import Arrangement, arrange
from linecause.engine.preparing.cells import Cells, prepare_cells
from linecause.engine.preparing.clusters import Clusters, find_clusters, membership
from linecause.engine.preparing.covariates import Covariate, encode_covariates
from linecause.engine.preparing.derivations import derived_columns, supported
from linecause.engine.preparing.ordering import Order, lot_numbers, production_order
from linecause.engine.preparing.presets import resolve_settings
from linecause.engine.preparing.records import Category, Records
from linecause.engine.preparing.response import Response, choose_family, make_response
from linecause.engine.preparing.timeline import Clock, make_timeline, with_stated_lags
from linecause.engine.preparing.wild_quality import tame_quality
from linecause.engine.schema import wording
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Floats, Ints, Products
from linecause.engine.schema.result import Caution, CellName
from linecause.engine.schema.settings import Settings

# A prior deviation of about 0.6 on the log-odds or log-rate per standard deviation of a cell.
_PRIOR_PRECISION = 2.5
# Of 5 for a term, and of 100 where the dispersion is free and may be tiny.
_TERM_PRECISION, _LOOSE_TERM_PRECISION = 0.04, 1e-4
_SAMPLED_COLUMNS, _SAMPLED_VALUES = 64, 1_000_000


@dataclass(frozen=True)
class Study:
    """Everything here has one row for each product with a quality value, in production order."""

    products: Products
    """Their labels, quality, times and guessed outcomes. The other columns are in `records`."""
    settings: Settings
    """Resolved."""
    family_reason: str
    order: Order
    waiting: int
    lots: Ints | None
    response: Response
    records: Records
    covariates: list[Covariate]
    clusters: Clusters | None
    cautions: list[Caution]
    regression: Regression
    """Of quality on the block's cells, the intercept, the covariates and the groups. Where there
    is no block it has one dead cell, so that no model needs code of its own."""

    @property
    def safeguards(self) -> bool:
        return self.settings.preset == "default"

    @property
    def terms_compete(self) -> bool:
        return terms_compete(self.settings)

    @property
    def risk(self) -> float:
        """The family-wise risk of a false term, which is run only if the global test passes."""
        return min(2 * self.settings.level, 0.5)

    @property
    def cells(self) -> Cells:
        return self.records.cells

    @property
    def arrangement(self) -> Arrangement:
        return self.records.arrangement

    @property
    def has_block(self) -> bool:
        return bool(self.regression.live.any())

    @property
    def cluster_columns(self) -> slice:
        """Those of the regression's `z`."""
        return slice(1 + len(self.covariates), self.regression.z.shape[1])

    @cached_property
    def sample(self) -> Floats:
        """Some standardised columns, which show how the products depend on one another."""
        return self.records.sample(max(_SAMPLED_COLUMNS, _SAMPLED_VALUES // self.records.n))

    @cached_property
    def voice(self) -> wording.Voice:
        quality = self.products.quality
        counted_out = self.response.dispersion == "one" or quality.trials is not None
        return wording.Voice(quality.name, counted_out and quality.higher_is != "better")

    def take(self, rows: Ints) -> "Study":
        """For a search among some products, in rising order. Its labels are not to be reported."""
        records, response = self.records.take(rows), self.response
        x = records.cells.x[:, : self.arrangement.n_cells]
        lots = None if self.lots is None else np.unique(self.lots[rows], return_inverse=True)[1]
        return replace(
            self,
            products=self.products.take(rows),
            lots=lots if lots is not None and 0 < lots.max() < len(rows) - 1 else None,
            response=replace(response, y=response.y[rows], weights=response.weights[rows]),
            records=records,
            regression=self.regression.take(rows, x if x.size else np.zeros((len(rows), 1))),
        )

    def cell_name(self, cell: int) -> CellName:
        place = self.arrangement.places[cell]
        return CellName(variable=place.variable, stage=place.stage)

    def cells_words(self, cells: Iterable[int]) -> str:
        return wording.listed([wording.place_words(self.arrangement.places[c]) for c in cells])

    def reading_words(self, cell: int, value: float) -> str:
        unit = self.arrangement.places[cell].unit
        return wording.number(value, self.cells.deviation[cell]) + (f" {unit}" if unit else "")


def terms_compete(settings: Settings) -> bool:
    """Whether slopes may replace the block. Settings that ask for one particular fit of the block
    get it, on every reading."""
    default = settings.preset == "default" and settings.method == "two_dimensional"
    return default and bool(settings.refine)


def prepare_study(products: Products, asked: Settings) -> Study:
    _check_shapes(products)
    settings = resolve_settings(asked, products.quality, *products.x.shape[1:])
    safeguards = settings.preset == "default"
    order = production_order(products, safeguards)
    rows = order.rows
    fitted = shown = products.quality.take(rows)
    cautions: list[Caution] = []
    if safeguards:
        fitted, shown, cautions = tame_quality(fitted, settings.family)
    guessed = {k: why for k, why in products.guessed_outcomes.items() if k in products.outcomes}
    labels = Products(
        x=np.empty((len(rows), 0, 0)),
        quality=shown,
        variables=(),
        stages=(),
        time=None if products.time is None else products.time[rows],
        ids=None if products.ids is None else products.ids[rows],
        ordered=products.ordered,
        outcomes={name: products.outcomes[name][rows] for name in guessed},
        guessed_outcomes=guessed,
        row_order=products.row_order,
    )
    response = make_response(fitted, settings.family)
    derives = terms_compete(settings) and order.is_time
    derived = supported(derived_columns(products), products, rows) if derives else {}
    clock, stated = Clock.of(products), None
    if settings.lags:
        products, stated = with_stated_lags(products, clock, settings.lags)
    arrangement, readings, texts = arrange(products, not terms_compete(settings), derived)
    cells = prepare_cells(arrangement, readings, rows, safeguards)
    categories = {column.name: Category.of(column, rows) for column in texts}
    varying = [name for name, category in categories.items() if len(category.levels) > 1]
    if not (cells.live.any() or (varying and safeguards)):
        raise InputError(
            "no_variation", "No cell varies among the products that have a quality value."
        )
    if varying and not safeguards:
        message = f"The paper preset judges readings only, so not {wording.listed(varying)}."
        cautions.append(Caution(code="categories_not_judged", message=message, serious=True))
    searched = safeguards and settings.lags != {} and order.is_time
    candidates = {
        place.name: values
        for place, values, live in zip(arrangement.places, readings, cells.live, strict=False)
        if searched and live and values is not None and place.name not in (stated or ())
    }
    timeline = make_timeline(clock, rows, candidates, stated, labels if order.is_time else None)
    records = Records(arrangement, cells, categories, timeline, derived)
    clusters = find_clusters(records) if safeguards else None
    marks = [membership(f, records) - f.usual for f in (clusters.factors[1:] if clusters else ())]
    covariates, more = encode_covariates(products.covariates, rows)
    counted = response.dispersion != "free" and settings.family != "exponential"
    term_prior = _TERM_PRECISION if counted else _LOOSE_TERM_PRECISION
    block = slice(arrangement.n_cells)
    return Study(
        products=labels,
        settings=settings,
        family_reason=choose_family(products.quality, asked.family)[1],
        order=order,
        waiting=len(products.x) - len(rows),
        lots=lot_numbers(products.group, rows) if safeguards else None,
        response=response,
        records=records,
        clusters=clusters,
        covariates=covariates,
        cautions=cautions + more,
        regression=Regression(
            x=cells.x[:, block] if block.stop else np.zeros((len(rows), 1)),
            z=np.column_stack(
                [np.ones(len(rows)), *(column.values for column in covariates), *marks]
            ),
            y=response.y,
            weights=response.weights,
            family=response.family,
            live=cells.live[block].reshape(arrangement.block)
            if block.stop
            else np.zeros((1, 1), bool),
            ridge=_PRIOR_PRECISION * counted,
            term_prior=term_prior * (safeguards and not response.family.quadratic),
        ),
    )


def _check_shapes(products: Products) -> None:
    n, s, t = len(products.quality.values), len(products.variables), len(products.stages)
    if products.x.shape != (n, s, t) or not (s * t or products.columns):
        raise InputError(
            "invalid_shape",
            f"x has shape {products.x.shape}, but there are {n} quality values, {s} variables "
            f"and {t} stages; it must be products × variables × stages.",
        )
    columns = {
        "y": products.quality.values,
        "trials": products.quality.trials,
        "exposure": products.quality.exposure,
        "time": products.time,
        "group": products.group,
        **{f"column '{column.name}'": column.values for column in products.columns},
        **{f"covariate '{name}'": values for name, values in products.covariates.items()},
    }
    for name, values in columns.items():
        if values is not None and np.shape(values) != (n,):
            raise InputError(
                "invalid_shape",
                f"{name} has shape {np.shape(values)}; it needs one value a product, {n} in all.",
            )
    for kind, names in (("variable", products.variables), ("stage", products.stages)):
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError("duplicate_name", f"The {kind} '{twice}' is named twice.")
