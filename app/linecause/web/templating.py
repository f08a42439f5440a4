"""The one template environment. It escapes everything, so a user's text stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from linecause.engine.schema.wording import NO_ALL_CLEAR
from linecause.engine.terms.kind import kind_of
from linecause.service.fits.departures import ranking_caution
from linecause.web import joins, leads, numbers, wording
from linecause.web.charts import labels

environment = Environment(
    loader=PackageLoader("linecause.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
environment.filters.update(
    number=numbers.number,
    signed=numbers.signed,
    percent=numbers.percent,
    counted=numbers.count,
    p_value=numbers.p_value,
    stands_upright=labels.stands_upright,
    called=wording.called,
    period=wording.period,
    sentence=wording.sentence,
)
environment.globals.update(
    kind_of=kind_of,
    joins=joins,
    leads=leads,
    NO_ALL_CLEAR=NO_ALL_CLEAR,
    ranking_caution=ranking_caution,
    ORDERS=wording.ORDERS,
    METHODS=wording.METHODS,
    effect_size=wording.effect_size,
    progress_words=wording.progress_words,
)


def render(template: str, **values: Any) -> str:
    return environment.get_template(template).render(values)
