"""A diagnosis made ready for the templates that the result page and the report share."""

from dataclasses import dataclass

from linecause.engine.products import Products
from linecause.engine.result import CellName, Diagnosis
from linecause.engine.settings import Settings
from linecause.web.charts.line_map import LineMap, line_map
from linecause.web.charts.plot import Plot, Scale
from linecause.web.charts.tuning import tuning_surface
from linecause.web.evidence import quality_over_time
from linecause.web.wording import QualityWords, quality_words, scope, split_summary


@dataclass(frozen=True)
class Findings:
    diagnosis: Diagnosis
    settings: Settings
    scope: str
    headline: str
    advice: str
    quality: QualityWords
    line_map: LineMap
    tuning: Plot | None
    quality_over_time: Plot | None
    """For the page that has neither a cause nor a suspect to show."""
    effect_scale: Scale
    """Places the causes' intervals, and zero, on one axis from 0 to 100."""
    addresses: dict[tuple[str, str], str]
    """The "row-column" by which a page refers to each cell, so that no name enters a URL."""

    @property
    def found(self) -> bool:
        return self.diagnosis.verdict == "causes_found"

    @property
    def unplaced(self) -> bool:
        """The readings do go with quality, but no cell could be named."""
        test = self.diagnosis.test
        return not self.found and test is not None and test.p_value <= test.level

    def address(self, cell: CellName) -> str:
        return self.addresses[cell.variable, cell.stage]

    def rate(self, cell: CellName) -> float:
        name = (cell.variable, cell.stage)
        return next(c.selection_rate for c in self.diagnosis.cells if (c.variable, c.stage) == name)


def findings(diagnosis: Diagnosis, products: Products, settings: Settings) -> Findings:
    """`products` need hold no readings."""
    headline, advice = split_summary(diagnosis)
    has_lead = bool(diagnosis.causes or diagnosis.suspects)
    ends = [0.0, *(end for c in diagnosis.causes for end in (c.effect.low, c.effect.high))]
    return Findings(
        diagnosis=diagnosis,
        settings=settings,
        scope=scope(diagnosis, products),
        headline=headline,
        advice=advice,
        quality=quality_words(diagnosis, products.quality),
        line_map=line_map(diagnosis),
        tuning=tuning_surface(diagnosis.model.tuning),
        quality_over_time=None if has_lead else quality_over_time(diagnosis, products),
        effect_scale=Scale(min(ends), max(ends), 4, 96),
        addresses=cell_addresses(diagnosis),
    )


def cell_addresses(diagnosis: Diagnosis) -> dict[tuple[str, str], str]:
    rows = {variable.name: i for i, variable in enumerate(diagnosis.variables)}
    columns = {stage.name: j for j, stage in enumerate(diagnosis.stages)}
    return {
        (cell.variable, cell.stage): f"{rows[cell.variable]}-{columns[cell.stage]}"
        for cell in diagnosis.cells
    }


def leading_cell(diagnosis: Diagnosis) -> CellName:
    """The cell to show first: the first cause, else the first suspect, else the nearest miss."""
    leading: list[CellName] = [*diagnosis.causes, *diagnosis.suspects]
    return leading[0] if leading else max(diagnosis.cells, key=lambda cell: cell.selection_rate)
