"""Some levels of a category, such as one tool among four, differ from the others.

The term is the indicator of a set of levels. With the levels ordered by their mean residual, only
the sets at either end are tried (Fisher, "On grouping for maximum homogeneity"); a set of k among L
counts as k²·C(L, k) comparisons.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Category as CategoryColumn
from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.wording import counted, listed
from linecause.engine.terms.candidates import FEWEST, PROPOSALS, Screen, leaders
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import Shape
from linecause.engine.terms.kind import Term, TermKind

_MOST_SHOWN = 8


_MOST_AVOIDED = 100


class Levels(Shape):
    def values(self, factor: Factor, source: Source) -> Floats:
        return source.among(factor.columns[0], factor.levels, *factor.lags).astype(float)

    def state(self, factor: Factor, on: bool, records: Records) -> str:
        rest = set(records.categories[factor.columns[0]].levels) - set(factor.levels)
        if not on and len(rest) == 1 and "" not in rest:
            return rest.pop()
        return "not " * (not on) + listed(factor.levels, 5, "or")

    def exclusions(self, factor: Factor, records: Records) -> Iterator[Factor]:
        category = records.categories[factor.columns[0]]
        common = np.argsort(-category.counts, kind="stable")[:_MOST_AVOIDED]
        names = [*factor.levels, *(category.levels[code] for code in common)]
        return (
            Factor(columns=factor.columns, shape="levels", levels=(name,), lags=factor.lags)
            for name in dict.fromkeys(names)
            if name
        )

    def window_limit(self, exclusions: Sequence[Factor], names: Sequence[str]) -> WindowLimit:
        (column,), avoid = exclusions[0].columns, sorted(each.levels[0] for each in exclusions)
        text = f"avoid {listed(avoid, 5)} in {names[0]}"
        return WindowLimit(column=column, columns=[column], avoid=avoid, description=text)


class Contrast(Levels):
    """The indicator less its mean, `at`, so that an interaction holds no part of a main effect."""

    def values(self, factor: Factor, source: Source) -> Floats:
        return super().values(factor, source) - factor.at


def contrasts(name: str, records: Records) -> list[Factor]:
    """One for each level but the commonest; none unless the levels hold two products on average."""
    category = records.categories[name]
    codes = np.argsort(-category.counts, kind="stable")[1:].tolist()
    return [
        Factor(
            columns=(name,),
            shape="contrast",
            levels=(category.levels[code],),
            at=float(category.counts[code] / records.n),
        )
        for code in codes * (2 * len(category.levels) <= records.n)
    ]


class Category(TermKind):
    name = "category"
    label = "Tool or category"
    shapes = (
        Levels("levels", is_indicator=True, of_number=False),
        Contrast("contrast", of_number=False),
    )
    weight = 12
    is_main_effect = is_marginal = True

    def propose(self, screen: Screen) -> Iterator[Term]:
        """The worst few levels, or the best few. Naming more of a long list costs more, so a
        yes/no option is preferred to a code that contains it."""
        records = screen.candidates.records
        names = [name for name, each in records.categories.items() if len(each.levels) > 1]
        sums, strength = [], np.zeros((len(names), 1))
        for number, category in enumerate(records.categories[name] for name in names):
            scores, weights = (
                np.bincount(category.codes, v, len(category.levels))
                for v in (screen.scores, screen.weights)
            )
            usable = (category.counts >= FEWEST) & (category.counts <= records.n - FEWEST)
            usable[0] &= category.levels[0] != ""
            sums.append((np.flatnonzero(usable), scores[usable], weights[usable]))
            variance = weights * (1 - weights / screen.total) + 1e-6 * screen.total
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
                ratios = screen.of_groups(scores[ranked].cumsum(), weights[ranked].cumsum())
                size = int((ratios[: len(sizes)] - 2 * ways).argmax())
                chosen = tuple(sorted(levels[level] for level in codes[ranked[: size + 1]]))
                factor = Factor(columns=(name,), shape="levels", levels=chosen)
                yield Term(self.name, (factor,), len(names) * math.exp(min(ways[size], 600)))

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        for name in records.categories:
            marks = [replace(each, shape="levels", at=0.0) for each in contrasts(name, records)]
            if marks:
                yield tuple(Term(self.name, (mark,), 1, exact=True) for mark in marks)

    def display(self, observed: Observed) -> Display:
        name, behind = observed.name(), observed.behind
        category = observed.records.categories[observed.factors[0].columns[0]]
        flagged = np.bincount(category.codes, behind) > 0
        labels = [level or "(none)" for level in category.levels]
        order = np.argsort(-category.counts, kind="stable")
        # Where most levels are the bad ones, the few good ones say more.
        few = flagged if flagged.sum() <= max(len(labels) / 2, 3) else ~flagged
        inside = few[category.codes]
        levels = listed([labels[code] for code in order if few[code]], 5, "or")
        description = observed.sentence(
            (inside, f"where {name} is {levels}"), (~inside, "elsewhere")
        )
        slices = [observed.slice(own, label) for label, own in shown_levels(category, behind)]
        return Display(description, [name], slices, caution=all_defective(observed))


def shown_levels(category: CategoryColumn, behind: Flags) -> Iterator[tuple[str, Flags]]:
    """The commonest levels on each side of a finding, then the rest of each side together."""
    flagged = np.bincount(category.codes, behind) > 0
    order = np.argsort(-category.counts, kind="stable")
    shown = [*order[flagged[order]][:_MOST_SHOWN], *order[~flagged[order]][:_MOST_SHOWN]]
    for code in sorted(shown):
        yield category.levels[code] or "(none)", category.codes == code
    for side in (behind, ~behind):
        rest = side & ~np.isin(category.codes, shown)
        if rest.any():
            yield counted(len(np.unique(category.codes[rest])), "other"), rest


def all_defective(observed: Observed) -> str | None:
    """The caution for a level whose products are all defects."""
    behind = observed.behind
    if observed.voice.defects and behind.mean() < 0.5 and observed.mean(behind) == 1:
        return (
            f"Every such product is defective, so {observed.name()} may record the defect and not "
            "cause it. If it is filled in after the test, leave it out."
        )
    return None


def _log_ways(levels: int, size: int) -> float:
    """Of picking `size` levels, the size included. Of two levels, either says the same."""
    return math.log(math.comb(levels, size) * size**2) if levels > 2 else 0.0
