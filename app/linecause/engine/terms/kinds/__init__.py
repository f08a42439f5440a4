"""Every kind of finding. A new one is a file here, and an entry in this list."""

from linecause.engine.terms.kind import register
from linecause.engine.terms.kinds.calendar import Calendar
from linecause.engine.terms.kinds.category import Category
from linecause.engine.terms.kinds.difference import Difference
from linecause.engine.terms.kinds.episode import InEpisode
from linecause.engine.terms.kinds.excursion import Excursion
from linecause.engine.terms.kinds.group import Group
from linecause.engine.terms.kinds.lagged import Lagged
from linecause.engine.terms.kinds.limit import Limit
from linecause.engine.terms.kinds.missing import Missing
from linecause.engine.terms.kinds.pair import Pair
from linecause.engine.terms.kinds.since import Since
from linecause.engine.terms.kinds.slope import Slope
from linecause.engine.terms.kinds.spread import Spread
from linecause.engine.terms.kinds.two_sided import TwoSided

for _kind in (
    Slope,
    Limit,
    TwoSided,
    Difference,
    Pair,
    Category,
    Missing,
    Lagged,
    Excursion,
    Since,
    Calendar,
    Spread,
    InEpisode,
    Group,
):
    register(_kind())
