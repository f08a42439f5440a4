"""Clusters of products that differ in quality. `preparing.clusters` finds them."""

from linecause.engine.preparing.clusters import membership
from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.terms.factors import Shape
from linecause.engine.terms.kind import Kind


class Membership(Shape):
    def values(self, factor: Factor, source: Source) -> Floats:
        return membership(factor, source)


class Group(Kind):
    name = "group"
    label = "Distinct groups of products"
    shapes = (Membership("group", of_number=False, is_adjustment=True),)
    removable = False
    titled_by_columns = True

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        return []
