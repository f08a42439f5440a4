"""The query of a request for scores, and the reply."""

from pydantic import Field

from linecause.engine.schema.result import Caution, Verdict
from linecause.service.basis.schemas import Reply, RequestBody


class ScoreOptions(RequestBody):
    top: int = Field(
        5, ge=0, le=1000, description="The most contributions of each kind listed for a product."
    )
    finished: bool = Field(
        False, description="The products have left the line, so what they lack was skipped."
    )


class Reading(Reply):
    variable: str = Field(examples=["roll gap"])
    stage: str = Field(examples=["F3"])
    column: str = Field(description="Its name in findings.", examples=["F3.roll gap [mm]"])
    reading: float = Field(examples=[12.9])


class Contribution(Reading):
    """What a crucial cell, or one that foretells later stages, does against the average product."""

    typical: float = Field(description="The cell's centre in the fit.", examples=[12.1])
    contribution: float = Field(
        description="On the model's link scale; positive raises the quality value.", examples=[0.9]
    )


class ColumnContribution(Reply):
    """What one column of a cause does to this product: a reading, a category, or a gap."""

    column: str = Field(examples=["tool"])
    reading: float | None = Field(description="Null for a category, and where it is missing.")
    level: str | None = Field(description="The value of a category.", examples=["T3"])
    missing: bool
    typical: float | None = Field(description="A reading's centre in the fit.")
    contribution: float = Field(
        description="On the model's link scale. The columns of one finding share it equally.",
        examples=[0.9],
    )


class FindingContribution(Reply):
    """What one of the fit's causes does to this product, against the average product."""

    number: int = Field(description="Its place in `result.findings`, from 0.", examples=[0])
    kind: str = Field(examples=["limit"])
    columns: list[str]
    description: str
    contribution: float = Field(description="On the model's link scale.", examples=[0.9])
    flagged: bool = Field(description="Whether this is one of the products behind the finding.")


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
        "way is worse. Only readings that were sent: `by_column` has the rest too."
    )
    by_column: list[ColumnContribution] = Field(description="In the same order.")
    by_finding: list[FindingContribution] = Field(description="In the same order.")
    out_of_range: list[OutOfRange]
    missing_readings: int = Field(
        description="Those of the stages to come were forecast. Any other was taken to be typical, "
        "unless a finding is about its absence.",
        examples=[0],
    )
    reached: str | None = Field(
        description="The last stage with a reading. Null if there is none, or the order of the "
        "stages is not known.",
        examples=["F3"],
    )
    stages_to_come: list[str] = Field(description="Those after `reached`.", examples=[["F4"]])
    outside_limits: list[str] = Field(
        description="The `column` of each limit of the operating window that it breaks.",
        examples=[["F3.roll gap [mm]"]],
    )


class ScoresReply(Reply):
    fit_id: str = Field(examples=["fit_0065c1f0a2b3c4d5e6f70819"])
    verdict: Verdict = Field(description="Under `no_cause_found` no cell is blamed.")
    mean_quality: float = Field(description="Of the products in the fit.", examples=[0.06])
    products: list[ProductScore] = Field(description="In the order sent.")
    warnings: list[Caution] = Field(description="About what was sent, and the fit's serious ones.")
