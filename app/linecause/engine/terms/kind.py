"""What a term is, and what a kind of term must do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from scipy.special import chdtri

from linecause.engine.schema.findings import Factor

if TYPE_CHECKING:
    from linecause.engine.preparing.records import Records
    from linecause.engine.terms.candidates import Scan
    from linecause.engine.terms.display import Showing, Shown
    from linecause.engine.terms.fitted import Standing

RISK = 0.05
"""The chance that some idle term pays its price, once the test has shown that there is a cause."""
# What moving a cut or a centre to its best place multiplies the number of candidates by.
_MOVES = 4.0


@dataclass(frozen=True)
class Term:
    """The product of its factors, as one column of the model."""

    kind: str
    factors: tuple[Factor, ...]
    choices: float
    """How many candidates of its kind it was picked from."""
    moved: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def looks(self) -> float:
        """How many looks at the data it took to find."""
        return self.choices * (_MOVES ** len(self.factors) if self.moved else 1.0)

    def varied(self, place: int, factor: Factor) -> "Term":
        factors = (*self.factors[:place], factor, *self.factors[place + 1 :])
        return replace(self, factors=factors, moved=True)


def chi_square(risk: float) -> float:
    """The likelihood ratio that one idle term exceeds with this chance."""
    return float(chdtri(1, max(risk, 1e-300)))


class Kind(ABC):
    name: ClassVar[str]
    reported: ClassVar[str | None] = None
    """The kind of its findings, if that is not its own name."""
    share: ClassVar[float]
    """Of the risk of a false term. A plainer kind has more, and so costs less."""

    @abstractmethod
    def propose(self, scan: "Scan") -> Iterator[Term]:
        """The few candidates that go best with what the model leaves."""

    @abstractmethod
    def show(self, showing: "Showing") -> "Shown":
        """A finding of this kind as observed quality, and in words."""

    def variants(self, term: Term, records: "Records") -> Iterator[Term]:
        """Other shapes of the same account. The search itself moves the cuts."""
        return iter(())

    def parts(self, term: Term, records: "Records") -> tuple[list[Term], float]:
        """The accounts with one column fewer, and how many ways there were to add the last."""
        return [], 1.0

    def named(self, term: Term, records: "Records") -> list[str]:
        """The columns that a finding of this term names."""
        return list(term.columns)

    def holds(self, term: Term, standing: "Standing") -> bool:
        """Whether what the kind would say of the term is true."""
        return True
