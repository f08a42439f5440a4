"""When products inside a limit are enough to say that the line holds it.

Each function takes one flag a product, in production order: whether it was outside.
"""

import math

import numpy as np
from scipy.special import bdtr

from linecause.engine.schema.products import Flags

# The chance that an unchanged line, of independent products, looks held at any one moment.
_RISK = 0.001
_FEWEST = 30
# Tools run in campaigns and readings drift, so a stretch must also outlast those of the past.
# Where one of those was itself too long for chance, a window holds few, and the next may be longer.
_TIMES_THE_LONGEST, _TIMES_THE_LONGEST_IF_DEPENDENT = 2, 4
# A product outside is a stray only once so many after it are inside.
SETTLED_AFTER = 10


def products_to_hold(outside: Flags) -> int | None:
    """How many products, with one stray at most, would be no accident on this line.

    Those after the last one outside are left out, as they may follow a fix. None if all are inside.
    """
    places = np.flatnonzero(outside)
    if not len(places):
        return None
    share = len(places) / (places[-1] + 1)
    counts = np.arange(2, math.ceil(-2 * math.log(_RISK) / share) + 2)
    by_chance = int(counts[np.argmax(bdtr(1, counts, share) <= _RISK)])
    longest = int(np.diff(places, prepend=-1).max()) - 1
    times = _TIMES_THE_LONGEST_IF_DEPENDENT if longest > by_chance else _TIMES_THE_LONGEST
    return max(_FEWEST, by_chance, times * longest)


def inside_in_a_row(outside: Flags) -> int:
    return int(np.argmax(outside[::-1])) if outside.any() else len(outside)


def is_held(outside: Flags, needed: int) -> bool:
    return (
        len(outside) >= needed
        and int(outside[-needed:].sum()) <= 1
        and inside_in_a_row(outside) >= SETTLED_AFTER
    )
