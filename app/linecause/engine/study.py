"""Products and settings, checked and prepared once for all the steps of a fit."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.cells import Cells, prepare_cells
from linecause.engine.covariates import Column, encode_covariates
from linecause.engine.errors import InputError
from linecause.engine.fitting.regression import Regression
from linecause.engine.presets import resolve_settings
from linecause.engine.products import Ints, Products
from linecause.engine.response import Response, choose_family, make_response
from linecause.engine.result import Caution, CellName
from linecause.engine.safeguards.ordering import Order, lot_numbers, production_order
from linecause.engine.settings import Settings

# A prior deviation of about 0.6 on the log-odds or log-rate per standard deviation of a cell.
_PRIOR_PRECISION = 2.5


@dataclass(frozen=True)
class Study:
    """Everything here has one row for each product with a quality value, in production order."""

    products: Products
    """Their labels, quality and times. The readings are in `cells`."""
    settings: Settings
    """Resolved."""
    family_reason: str
    order: Order
    waiting: int
    lots: Ints | None
    response: Response
    cells: Cells
    covariates: list[Column]
    cautions: list[Caution]
    regression: Regression
    """Of quality on the cells, the intercept and the covariates."""

    @property
    def safeguards(self) -> bool:
        return self.settings.preset == "default"

    def cell_name(self, cell: int) -> CellName:
        variable, stage = divmod(int(cell), len(self.products.stages))
        return CellName(
            variable=self.products.variables[variable], stage=self.products.stages[stage]
        )


def prepare_study(products: Products, asked: Settings) -> Study:
    _check_shapes(products)
    shape = (len(products.variables), len(products.stages))
    settings = resolve_settings(asked, products.quality, *shape)
    safeguards = settings.preset == "default"
    order = production_order(products, safeguards)
    rows = order.rows
    labels = Products(
        x=np.empty((len(products.x), 0, 0)),
        quality=products.quality,
        variables=products.variables,
        stages=products.stages,
        time=products.time,
        ids=products.ids,
        units=products.units,
    ).take(rows)
    response = make_response(labels.quality, settings.family)
    cells = prepare_cells(products, rows, response.y, safeguards)
    covariates, cautions = encode_covariates(products.covariates, rows)
    counted = response.dispersion != "free" and settings.family != "exponential"
    return Study(
        products=labels,
        settings=settings,
        family_reason=choose_family(products.quality, asked.family)[1],
        order=order,
        waiting=len(products.x) - len(rows),
        lots=lot_numbers(products.group, rows) if safeguards else None,
        response=response,
        cells=cells,
        covariates=covariates,
        cautions=cautions,
        regression=Regression(
            x=cells.x,
            z=np.column_stack([np.ones(len(rows)), *(column.values for column in covariates)]),
            y=response.y,
            weights=response.weights,
            family=response.family,
            live=cells.live.reshape(shape),
            ridge=_PRIOR_PRECISION * counted,
        ),
    )


def _check_shapes(products: Products) -> None:
    n, s, t = len(products.quality.values), len(products.variables), len(products.stages)
    if products.x.shape != (n, s, t) or not s * t:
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
