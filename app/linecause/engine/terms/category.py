"""Some levels of a category, such as one tool among four, differ from the others."""

import math
from collections.abc import Iterator

import numpy as np

from linecause.engine.schema.findings import Factor
from linecause.engine.schema.wording import counted, listed
from linecause.engine.terms.candidates import FEWEST, PROPOSALS, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.kind import Kind, Term

_MOST_SHOWN = 8


class Category(Kind):
    name = "category"
    share = 0.12

    def propose(self, scan: Scan) -> Iterator[Term]:
        """The worst few levels, or the best few. Naming more of a long list costs more, so a
        yes/no option is preferred to a code that contains it."""
        records = scan.field.records
        names = [name for name, each in records.categories.items() if len(each.levels) > 1]
        sums, strength = [], np.zeros((len(names), 1))
        for number, category in enumerate(records.categories[name] for name in names):
            scores, weights = (np.bincount(category.codes, v) for v in (scan.scores, scan.weights))
            usable = (category.counts >= FEWEST) & (category.counts <= records.n - FEWEST)
            usable[0] &= category.levels[0] != ""
            sums.append((np.flatnonzero(usable), scores[usable], weights[usable]))
            variance = weights * (1 - weights / scan.total) + 1e-6 * scan.total
            squares = (scores**2 / variance)[usable]
            strength[number] = max(squares.max(initial=0), squares.sum() / 2 - len(squares))
        for number, _ in leaders(strength, 2 * PROPOSALS):
            (codes, scores, weights), name = sums[number], names[number]
            levels = records.categories[name].levels
            sizes = np.arange(1, max(len(codes) // 2, 1) + 1)
            ways = np.array([_log_ways(len(codes), size) for size in sizes.tolist()])
            # Shrunk, so that a small level does not lead by luck.
            order = np.argsort(scores / (weights + np.median(weights) / 2), kind="stable")
            for ranked in (order, order[::-1])[: 1 + (len(levels) > 2)]:
                gains = scan.of_groups(scores[ranked].cumsum(), weights[ranked].cumsum())
                size = int((gains[: len(sizes)] - 2 * ways).argmax())
                chosen = tuple(sorted(levels[level] for level in codes[ranked[: size + 1]]))
                factor = Factor(columns=(name,), shape="levels", levels=chosen)
                yield Term(self.name, (factor,), len(names) * math.exp(min(ways[size], 600)))

    def show(self, showing: Showing) -> Shown:
        name, behind = showing.name(), showing.behind
        category = showing.records.categories[showing.factors[0].columns[0]]
        flagged = np.bincount(category.codes, behind) > 0
        labels = [level or "(none)" for level in category.levels]
        order = np.argsort(-category.counts, kind="stable")
        # Where most levels are the bad ones, the few good ones say more.
        few = flagged if flagged.sum() <= max(len(labels) / 2, 3) else ~flagged
        inside = few[category.codes]
        levels = listed([labels[code] for code in order if few[code]], 5, "or")
        description = showing.sentence(
            (inside, f"where {name} is {levels}"), (~inside, "elsewhere")
        )
        shown = [*order[flagged[order]][:_MOST_SHOWN], *order[~flagged[order]][:_MOST_SHOWN]]
        slices = [showing.slice(category.codes == code, labels[code]) for code in sorted(shown)]
        for side in (behind, ~behind):
            rest = side & ~np.isin(category.codes, shown)
            if rest.any():
                count = len(np.unique(category.codes[rest]))
                slices.append(showing.slice(rest, counted(count, "other")))
        return Shown(description, [name], slices)


def _log_ways(levels: int, size: int) -> float:
    """Of picking `size` levels, the size included. Of two levels, either says the same."""
    return math.log(math.comb(levels, size) * size**2) if levels > 2 else 0.0
