"""The smallest set of columns that holds a finding's true column 95% of the time: a credible set.

With the finding taken out of the model, each substitute has a score statistic z², and a posterior
probability in proportion to its prior × exp(z²/2). The substitutes are the finding itself with one
column exchanged for a correlated reading, each such reading's slope, and the terms of the pool.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from linecause.engine.inference.plan import Plan
from linecause.engine.preparing.records import Records
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Push
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.terms.factors import product_of, shape_of, total_push
from linecause.engine.terms.fitted import FittedModel, term_column
from linecause.engine.terms.kind import TERM_KINDS, Term

# A finding was chosen for its lead, which overstates it: this much posterior covers 95% of causes.
_COVERED = 0.99
_CORRELATED, _MOST_EXCHANGED, _MOST_LISTED = 0.3, 12, 12
_SAMPLE = 2000


@dataclass(frozen=True)
class _Exchanged:
    """The records, with one reading's values in place of another's."""

    records: Records
    name: str
    values: tuple[Floats, Floats]
    """As recorded, and tamed."""

    @property
    def ticks(self) -> Ints:
        return self.records.ticks

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        if name == self.name and not lag:
            return self.values[tamed]
        return self.records.numbers(name, tamed, lag)

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags:
        return self.records.among(name, levels, lag)

    def absent(self, name: str) -> Flags:
        return self.records.absent(name)


class LookAlikeSearch:
    def __init__(self, study: Study, plan: Plan, causes: Floats, taken: Set[str]) -> None:
        """`causes` (n, k) are the findings' standardised pushes, and `taken` their columns."""
        self._records, self._causes, self._taken = study.records, causes, taken
        self._nuisance = plan.specification.nuisance(study)
        self._rows = slice(None, None, 1 + study.records.n // _SAMPLE)
        self._readings = _unit_columns(study.cells.x[self._rows])
        self._pool = [term for term in dict.fromkeys(plan.pool) if not taken >= set(term.columns)]
        columns = [term_column(term, study.records).values[self._rows] for term in self._pool]
        self._pooled = _unit_columns(np.reshape(columns, (len(columns), len(self._readings))).T)

    @cached_property
    def _whole(self) -> Floats:
        """The coefficients with all the findings, from which each smaller model starts."""
        return FittedModel(self._nuisance.with_columns(self._causes), ()).coefficients

    def of(self, number: int, pushes: Sequence[Push], kind: str) -> list[str]:
        """For the finding in that column of `causes`, the likeliest first."""
        own = self._causes[:, number]
        substitutes = list(self._substitutes(own, pushes, kind))
        if not substitutes:
            return []
        others = self._nuisance.with_columns(np.delete(self._causes, number, axis=1))
        model = FittedModel(others, (), np.delete(self._whole, number - self._causes.shape[1]))
        names, columns, priors = zip(*substitutes, strict=True)
        ratios = model.score_statistics(_unit_columns(np.array([own, *columns]).T))[0]
        logs = ratios / 2 + np.log([1, *priors])
        chances = np.exp(logs - logsumexp(logs))
        ranked = np.argsort(-chances[1:], kind="stable")
        needed = chances[0] + np.cumsum(np.r_[0, chances[1:][ranked]])[:-1] < _COVERED
        listed = (name for k in ranked[needed] for name in names[k] if name not in self._taken)
        return list(dict.fromkeys(listed))[:_MOST_LISTED]

    def _substitutes(
        self, own: Floats, pushes: Sequence[Push], kind: str
    ) -> Iterator[tuple[Sequence[str], Floats, float]]:
        """The columns of each, its values, and its prior against the finding's own."""
        records, cells = self._records, self._records.cells
        numbers, pattern = records.arrangement.numbers, _unit_columns(own[self._rows, None])[:, 0]
        factors = pushes[0].factors
        own_names = (n for f in factors if shape_of(f).of_number and not f.lags for n in f.columns)
        for name in (name for name in own_names if name not in records.derived):
            for other, cell, sign in self._correlated(self._readings[:, numbers[name]]):
                scale = sign * cells.deviation[numbers[name]] / cells.deviation[cell]
                raw, tamed = (
                    cells.centre[numbers[name]]
                    + scale * (records.numbers(other, t) - cells.centre[cell])
                    for t in (False, True)
                )
                yield [other], total_push(pushes, _Exchanged(records, name, (raw, tamed))), 1.0
        if not TERM_KINDS[kind].is_straight_line(Term(kind, factors, 1)) or factors[0].combined:
            for other, cell, _ in self._correlated(pattern):
                yield [other], cells.x[:, cell], 1.0
        closeness = np.abs(pattern @ self._pooled)
        for k in np.argsort(-closeness, kind="stable")[:_MOST_EXCHANGED]:
            term = self._pool[k]
            different = TERM_KINDS[kind].may_replace(Term(kind, factors, 1), term)
            extends = set(term.columns) > {name for f in factors for name in f.columns}
            if closeness[k] > _CORRELATED and different and not extends:
                # Each further column is one choice among all of them, unless the two are aliased.
                more = max(len(term.columns) - sum(len(f.columns) for f in factors), 0)
                prior = 1.0 if closeness[k] > 1 - 1e-9 else len(numbers) ** -float(more)
                named = TERM_KINDS[term.kind].named(term, records)
                yield named, product_of(term.factors, records), prior

    def _correlated(self, pattern: Floats) -> Iterator[tuple[str, int, float]]:
        """The readings that no finding names and that go with `pattern`, with their signs."""
        correlations, places = pattern @ self._readings, self._records.arrangement.places
        close = np.flatnonzero(np.abs(correlations) > _CORRELATED)
        ranked = close[np.argsort(-np.abs(correlations[close]), kind="stable")].tolist()
        for cell in [cell for cell in ranked if places[cell].name not in self._taken][
            :_MOST_EXCHANGED
        ]:
            yield places[cell].name, cell, float(np.sign(correlations[cell]))


def _unit_columns(columns: Floats) -> Floats:
    """Centred and of length 1, so that their products are correlations."""
    columns = columns - columns.mean(axis=0)
    columns /= np.abs(columns).max(axis=0, initial=1e-300)
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-150))
