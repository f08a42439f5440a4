"""What a term is, what a kind of finding must do, and the register of the kinds.

A term is significant if its likelihood ratio exceeds Bonferroni's critical value: the χ²₁ quantile
at the risk × its kind's share ÷ the number of comparisons that it took to find.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from linecause.engine.glm.significance import critical_value
from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.factors import SHAPES, Shape, shape_of, total_push
from linecause.engine.terms.limits import meets_any

if TYPE_CHECKING:
    from linecause.engine.terms.candidates import Screen
    from linecause.engine.terms.display import Display, Observed
    from linecause.engine.terms.fitted import FittedModel

# What moving a cut or a centre to its best place multiplies the number of comparisons by.
_MOVES = 4.0

HarmfulSide = Literal["one", "both", "other"]


@dataclass(frozen=True)
class Term:
    """The product of its factors, as one column of the model."""

    kind: str
    factors: tuple[Factor, ...]
    n_candidates: float
    """How many candidates of its kind it was picked from."""
    moved: bool = False
    """Whether a cut or a centre was moved off the grid that was screened."""
    exact: bool = False
    """Whether it rests on an F test in a small sample, where the asymptotic tests do not apply."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def comparisons(self) -> float:
        return max(self.n_candidates * (_MOVES ** len(self.factors) if self.moved else 1.0), 1.0)

    def critical_value(self, risk: float) -> float:
        return critical_value(risk * risk_share(self.kind) / self.comparisons)

    def varied(self, place: int, factor: Factor) -> "Term":
        factors = (*self.factors[:place], factor, *self.factors[place + 1 :])
        return replace(self, factors=factors, moved=True)


class Kind:
    """How the findings of one kind are traced, advised on and drawn."""

    name: ClassVar[str] = ""
    label: ClassVar[str] = ""
    """Its heading on a page."""
    shapes: ClassVar[tuple[Shape, ...]] = ()
    """The shapes of factor that it brings."""
    of_readings: ClassVar[bool] = True
    """Whether it is about the values in its columns, which a what-if can then move."""
    removable: ClassVar[bool] = True
    """Whether a refit without its columns would be a fit without it."""
    titled_by_columns: ClassVar[bool] = False
    """Whether its columns name it better than its axes do."""
    of_episode: ClassVar[bool] = False
    """Whether it rests on timing alone, and so is told with its episode."""

    def to_check(self, names: str) -> str:
        """What the summary sends the engineer to look at; `names` lists its columns."""
        return names

    def harm(self, finding: Finding, source: Source, sign: int) -> Floats:
        """Above its `cutoff` for the products behind it. `sign` is that of worse quality."""
        return sign * total_push(finding.pushes, source)

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        """The readings whose variation may have entered the line earlier."""
        return [name for name in finding.columns if name not in records.categories]

    def harmful_variation(
        self, name: str, reading: Floats, behind: Flags, episodes: Sequence[Episode]
    ) -> Floats:
        """The part of a standardised `reading` that the finding is about."""
        return np.asarray(behind * reading)

    def limits(self, finding: Finding, axis: int) -> list[float]:
        """Where its charts draw a line."""
        if finding.rules:
            own = finding.pushes[0].factors[axis]
            factors = [f for rule in finding.rules for f in rule if f.columns == own.columns]
        else:
            factors = [push.factors[axis] for push in finding.pushes if axis < len(push.factors)]
        return sorted({factor.at for factor in factors if shape_of(factor).side})

    def harmful_side(self, finding: Finding) -> HarmfulSide:
        """Whether each of its readings does harm at one end, at both, or in some other way."""
        return "other"


class TermKind(Kind, ABC):
    """A kind that the search looks for."""

    weight: ClassVar[float]
    """Its share of the risk, relative to the other kinds'. A plainer kind has more."""
    tested_by_permutation: ClassVar[bool] = False
    """Whether the global test scores all its candidates on rearranged residuals."""
    is_main_effect: ClassVar[bool] = False
    """Whether its `anova_effects` are main effects, and not curvatures or interactions."""
    holds_throughout: ClassVar[bool] = True
    """False if its terms hold in one period only, so that no other period could confirm them."""
    is_marginal: ClassVar[bool] = False
    """Whether it is a plain association with one column, such as a scatter plot would show."""

    @abstractmethod
    def propose(self, screen: "Screen") -> Iterator[Term]:
        """The few candidates that score best against the model's residuals."""

    @abstractmethod
    def display(self, observed: "Observed") -> "Display":
        """A finding of this kind as observed quality, and in words."""

    def display_limits(
        self, observed: "Observed", rules: Sequence[Sequence[Factor]]
    ) -> "Display | None":
        """For a kind that has words of its own for the limits settled on its one quantity."""
        return None

    def displayed_as(self, observed: "Observed") -> str:
        """The kind that displays it, since the terms of one reading add up to one curve."""
        return self.name

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        """The sets of its terms that an analysis of variance of a small sample tests as one."""
        return iter(())

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        """Other shapes of the same columns. The search itself moves the cuts."""
        return iter(())

    def reduced(self, term: Term, records: Records) -> tuple[list[Term], float]:
        """The terms with one column fewer, and how many ways there were to add the last."""
        return [], 1.0

    def named(self, term: Term, records: Records) -> list[str]:
        """The columns that a finding of this term names."""
        return list(term.columns)

    def is_valid(self, term: Term, model: "FittedModel") -> bool:
        """Whether what the kind would say of the term is true, beside the model's other terms."""
        return True

    def may_replace(self, term: Term, other: Term) -> bool:
        """Whether `other`, if it fits as well, is a different explanation from `term`."""
        return True

    def is_straight_line(self, term: Term) -> bool:
        """Whether it is linear in its columns as recorded, which the low-rank block can be too."""
        return False


KINDS: dict[str, Kind] = {}
TERM_KINDS: dict[str, TermKind] = {}


def register(kind: Kind) -> None:
    if taken := [shape.name for shape in kind.shapes if SHAPES.get(shape.name, shape) != shape]:
        raise ValueError(f"Another kind has a shape named {taken[0]}.")
    KINDS[kind.name] = kind
    SHAPES.update({shape.name: shape for shape in kind.shapes})
    if isinstance(kind, TermKind):
        TERM_KINDS[kind.name] = kind


def kind_of(finding: Finding) -> Kind:
    """A kind that this release does not know gets the defaults."""
    return KINDS.get(finding.kind) or Kind()


def is_behind(finding: Finding, source: Source, sign: int) -> Flags:
    """For readings as they were recorded. `sign` is that of worse quality."""
    if finding.rules:
        return meets_any(finding.rules, source)
    return beyond_cutoff(finding, kind_of(finding).harm(finding, source, sign))


def beyond_cutoff(finding: Finding, harm: Floats) -> Flags:
    low = -np.inf if finding.lower_cutoff is None else finding.lower_cutoff
    return (harm > finding.cutoff) | (harm <= low)


def risk_share(name: str) -> float:
    return TERM_KINDS[name].weight / sum(kind.weight for kind in TERM_KINDS.values())


def critical_values(terms: Iterable[Term], risk: float) -> Floats:
    return np.array([term.critical_value(risk) for term in terms])
