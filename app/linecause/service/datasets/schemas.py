"""Requests about datasets, and the replies."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from linecause.service.basis.schemas import Reply, RequestBody
from linecause.tables import DatasetColumn, Notice
from linecause.tables.basis.outcome import JoinReport

OnConflict = Literal["refuse", "merge", "replace"]
_JOINS = "What became of each of several tables."


class DatasetReply(Reply):
    id: str = Field(examples=["ds_0065c1f0a2b3c4d5e6f70819"])
    name: str = Field(examples=["Finishing mill"])
    version: int = Field(description="Rises by one with each change.", examples=[1])
    n_products: int = Field(examples=[490])
    n_with_quality: int = Field(description="The others wait for their value.", examples=[488])
    variables: list[str] = Field(
        description="Those that are read at stages.", examples=[["force", "roll gap"]]
    )
    stages: list[str] = Field(description="In process order.", examples=[["F1", "F2", "F3"]])
    covariates: list[str]
    columns: list[DatasetColumn] = Field(description="Every column, with what it is used for.")
    units: dict[str, str] = Field(description="By variable, where known.")
    layout: dict[str, Any] = Field(
        description="The layout that was used.",
        examples=[{"quality": "defect", "pattern": "{stage}.{variable}"}],
    )
    warnings: list[Notice] = Field(
        description="About the first upload, and the serious ones about appends."
    )
    assumptions: list[Notice] = Field(description="Guesses that could be wrong.")
    created_at: datetime
    updated_at: datetime


class NewDatasetReply(DatasetReply):
    coverage: list[list[int]] = Field(
        description="Variables × stages: how many products have a reading. 0 is an absent cell."
    )
    missing_readings: int = Field(description="In cells that are not absent.")
    joins: list[JoinReport] = Field(default=[], description=_JOINS)


class AppendOptions(RequestBody):
    on_conflict: OnConflict = Field(
        default="refuse",
        description="For a product whose id is known and whose readings differ. `merge` adds what "
        "is sent to what is stored; `replace` keeps only what is sent.",
    )


class ProductReply(Reply):
    """A product as now stored."""

    id: str = Field(examples=["SIM-0491"])
    readings: dict[str, float | str] = Field(
        description="By column: the readings, categories and covariates that it has so far.",
        examples=[{"F1.roll gap [mm]": 24.8, "grade": "S235"}],
    )
    quality: float | None = Field(
        description="As a fit takes it: 1 for a defect, a share of trials, a count or a "
        "measurement. Null until it is sent.",
        examples=[1],
    )


class ChangeReply(Reply):
    """The dataset after a change, and what became of the rows that were sent."""

    id: str = Field(examples=["ds_0065c1f0a2b3c4d5e6f70819"])
    version: int = Field(description="The same as before if nothing was new.", examples=[2])
    n_products: int = Field(examples=[491])
    n_with_quality: int = Field(examples=[488])
    products_added: int = Field(examples=[1])
    products_replaced: int = Field(examples=[0])
    products_merged: int = Field(
        default=0, description="Known products that `merge` changed, other than in quality."
    )
    quality_added: int = Field(description="Products that got their first value.", examples=[0])
    quality_corrected: int = Field(description="Products whose value changed.", examples=[0])
    quality_held: int = Field(description="Values kept until their product comes.", examples=[0])
    unchanged: int = Field(description="Repeats of what was already stored.", examples=[0])
    missing_readings: int = Field(
        description="Among the products sent; 0 with `merge`.", examples=[0]
    )
    warnings: list[Notice]
    joins: list[JoinReport] = Field(default=[], description=_JOINS)
