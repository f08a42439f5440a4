"""The products of a fit in the order in which they were made, as the charts need them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine import Predictor
from linecause.engine.preparing.ordering import time_order
from linecause.engine.preparing.response import observed
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats, Ints, Products, Texts
from linecause.engine.schema.result import Cell, Diagnosis
from linecause.web.charts.over_time import Series
from linecause.web.wording import QualityWords, column_words, quality_words


@dataclass(frozen=True)
class Production:
    """`products` need hold only the columns that are asked for."""

    diagnosis: Diagnosis
    products: Products
    after_change: list[range] | None = None
    """Shaded in place of the episodes, where the products are not those of the fit."""

    @cached_property
    def rows(self) -> Ints:
        """Those that were analysed, earliest first."""
        return time_order(self.products, self.diagnosis.test is not None).rows

    @property
    def time(self) -> NDArray[Any] | None:
        return None if self.products.time is None else self.products.time[self.rows]

    @cached_property
    def words(self) -> QualityWords:
        return quality_words(self.diagnosis, self.products.quality)

    @cached_property
    def quality(self) -> Series:
        values, weights = observed(self.products.quality.take(self.rows))
        words = self.words
        return Series(words.name, "trend", values, words.value, weights, not words.is_share)

    @cached_property
    def defective(self) -> Flags | None:
        """None unless each product either passed or failed."""
        values, higher_is = self.quality.values, self.diagnosis.data.higher_is
        if not (higher_is and self.words.is_share and np.isin(values, (0, 1)).all()):
            return None
        return np.asarray(values == (higher_is == "worse"))

    @cached_property
    def stretches(self) -> list[range]:
        """The episodes. A result of the first release has instead one step, with its suspects."""
        if self.after_change is not None:
            return self.after_change
        episodes = [range(episode.start, episode.end) for episode in self.diagnosis.episodes]
        steps = [range(suspect.position, len(self.rows)) for suspect in self.diagnosis.suspects]
        return episodes or steps[:1]

    @cached_property
    def cells(self) -> dict[str, Cell]:
        return {cell.column: cell for cell in self.diagnosis.cells}

    def name(self, column: str) -> str:
        return column_words(self.cells[column]) if column in self.cells else column

    def label(self, column: str) -> str:
        """Its name with its unit."""
        name, unit = self.name(column), self.cells[column].unit
        return f"{name} ({unit})" if unit and name != column else name

    def values(self, column: str) -> Floats | Texts:
        cell, products = self.cells[column], self.products
        for each in products.columns:
            if (each.variable, each.stage or "") == (cell.variable, cell.stage):
                return each.values[self.rows]
        j, k = products.variables.index(cell.variable), products.stages.index(cell.stage)
        return np.asarray(products.x[self.rows, j, k], float)

    def has(self, column: str) -> bool:
        """Whether it is among the columns that were loaded."""
        cell, products = self.cells[column], self.products
        places = {(each.variable, each.stage or "") for each in products.columns}
        in_grid = cell.variable in products.variables and cell.stage in products.stages
        return in_grid or (cell.variable, cell.stage) in places

    def push(self, finding: Finding) -> Floats:
        """Its part of each product's prediction, on the link scale."""
        model = replace(self.diagnosis.model, terms=[], two_sided=[], covariates=[])
        cells = [self.cells[name] for name in computed_from(finding)]
        alone = replace(self.diagnosis, cells=cells, model=model, findings=[finding])
        predictor = Predictor(replace(alone, operating_window=None, outlook=None))
        return np.asarray(predictor.score(self.products, finished=True).by_finding[self.rows, 0])

    def axes(self, finding: Finding) -> list[Floats | None]:
        if not finding.pushes:
            return []
        axes = self._predictor(finding).axes(finding, self.products)
        return [None if values is None else values[self.rows] for values in axes]

    def behind(self, finding: Finding) -> Flags | None:
        if not finding.pushes:
            return None
        return self._predictor(finding).behind(finding, self.products)[self.rows]

    def _predictor(self, finding: Finding) -> Predictor:
        # It makes an array of products × cells, so it is told of the finding's cells alone.
        cells = [self.cells[name] for name in computed_from(finding)]
        return Predictor(replace(self.diagnosis, cells=cells))


def computed_from(finding: Finding) -> list[str]:
    """The columns that a finding's charts need."""
    names = [name for push in finding.pushes for f in push.factors for name in f.columns]
    return list(dict.fromkeys(names or finding.columns[:1]))
