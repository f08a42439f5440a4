"""The query of a request for scores, and the reply."""

from pydantic import Field

from linecause.engine.result import Caution, Verdict
from linecause.service.basis.schemas import Reply, RequestBody


class ScoreOptions(RequestBody):
    top: int = Field(5, ge=0, le=1000, description="The most contributions listed for a product.")


class Reading(Reply):
    variable: str = Field(examples=["roll gap"])
    stage: str = Field(examples=["F3"])
    reading: float = Field(examples=[12.9])


class Contribution(Reading):
    """What one crucial cell does to this product, against the average product."""

    typical: float = Field(description="The cell's centre in the fit.", examples=[12.1])
    contribution: float = Field(
        description="On the model's link scale; positive raises the quality value.", examples=[0.9]
    )


class OutOfRange(Reading):
    """A reading beyond those that the fit saw. It was scored as `low` or `high`."""

    low: float = Field(examples=[11.2])
    high: float = Field(examples=[12.8])


class ProductScore(Reply):
    id: str | None = Field(examples=["C-20417"])
    predicted_quality: float = Field(
        description="For pass/fail, the probability of a defect.", examples=[0.19]
    )
    contributions: list[Contribution] = Field(
        description="The most harmful first; the largest first where the data do not say which "
        "way is worse."
    )
    out_of_range: list[OutOfRange]
    missing_readings: int = Field(description="Each was taken to be typical.", examples=[0])


class ScoresReply(Reply):
    fit_id: str = Field(examples=["fit_0065c1f0a2b3c4d5e6f70819"])
    verdict: Verdict = Field(description="Under `no_cause_found` no cell is blamed.")
    mean_quality: float = Field(description="Of the products in the fit.", examples=[0.06])
    products: list[ProductScore] = Field(description="In the order sent.")
    warnings: list[Caution] = Field(description="About what was sent, and the fit's serious ones.")
