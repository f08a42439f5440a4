"""The reply that shows a monitor's line as it is."""

from pydantic import Field

from linecause.engine.schema.advice import WindowLimit
from linecause.service.basis.schemas import Reply
from linecause.service.monitors.schemas import CauseState


class Subgroup(Reply):
    """Consecutive products, the last of which names it."""

    row: int = Field(description="That product's place in the dataset, from 1.")
    time: str | None
    n_products: int


class QualitySubgroup(Subgroup):
    mean: float = Field(description="A share of defects, a count per unit, or a measurement.")
    low: float = Field(description="The lower control limit.")
    high: float
    signal: str | None = Field(description="`above` or `below` its limits; an open set.")


class QualityChart(Reply):
    name: str
    measure: str = Field(description="`share`, `count` or `measurement`; an open set.")
    higher_is: str | None
    target: float | None
    centre: float
    n_baseline: int = Field(description="The first so many subgroups set the centre and limits.")
    subgroups: list[QualitySubgroup] = Field(description="The oldest first.")


class CauseSubgroup(Subgroup):
    share_outside: float | None
    mean: float | None = Field(description="Null for a category, and without readings.")
    lowest: float | None
    highest: float | None


class LineCause(CauseState):
    description: str | None = Field(description="Of the last finding that named it.")
    cleared: bool = Field(description="Fits do not see it, and it is kept for its limit.")
    limit: WindowLimit | None = Field(
        description="Without one, outside means behind the latest fit's finding."
    )
    limit_from_run: int | None
    share_outside_then: float | None = Field(description="In that run.")
    n_recent: int = Field(description="The latest products that have its reading; up to 100.")
    share_outside: float | None = Field(description="Of those.")
    inside_in_a_row: int | None = Field(description="Counted back from the newest product.")
    products_to_hold: int | None = Field(description="So many inside make it `held`.")
    subgroups: list[CauseSubgroup] = Field(description="The oldest first.")


class ProductAtRisk(Reply):
    row: int = Field(description="Its place in the dataset, from 1.")
    id: str | None
    time: str | None
    quality: float | None = Field(description="Null while it waits for its value.")
    readings: dict[str, float | str | None] = Field(description="Those that put it at risk.")


class LineReply(Reply):
    monitor_id: str
    dataset_version: int = Field(description="The version that this describes.")
    n_products: int = Field(description="The latest so many are looked at.")
    n_waiting: int = Field(description="Those of them that wait for quality.")
    in_time_order: bool = Field(description="If not, there is no chart and nothing is held.")
    quality: QualityChart | None = Field(description="Null with under 75 quality values.")
    causes: list[LineCause]
    n_recent: int
    n_at_risk: int = Field(description="Among the `n_recent` latest, and any others that wait.")
    at_risk: list[ProductAtRisk] = Field(
        description="Up to 100 of those: the ones that wait first, and then the newest first."
    )
