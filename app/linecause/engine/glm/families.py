"""Response distributions. A new family is one class here and touches no solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from linecause.engine.schema.products import Floats

Link = Literal["logit", "identity", "log"]
Dispersion = Literal["one", "at_least_one", "free"]

# exp() of this, squared and summed, still fits a float.
_MAX_LOG = 200.0


def inverse_link(link: Link, eta: Floats) -> Floats:
    if link == "identity":
        return eta
    if link == "log":
        return _exp(eta)
    return 1 / (1 + _exp(-eta))


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_MAX_LOG, _MAX_LOG))


def _x_log_x(values: Floats) -> Floats:
    return values * np.log(np.where(values > 0, values, 1.0))


class Family(ABC):
    """`y` is (n,) and the linear predictor `eta` is (n,) or (fits, n)."""

    link: ClassVar[Link]
    quadratic: ClassVar[bool] = False
    """Whether the loss is exactly quadratic in eta, so that one Newton step is the answer."""

    @abstractmethod
    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Half the unit deviance, and its derivative in eta."""

    @abstractmethod
    def information(self, y: Floats, eta: Floats) -> Floats:
        """The expected second derivative of the loss in eta."""

    @abstractmethod
    def start(self, mean: float) -> float:
        """The linear predictor that fits the mean of y."""

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """The loss, its slope and the information at once."""
        return *self.loss(y, eta), self.information(y, eta)


class Normal(Family):
    """(η − y)² / 2."""

    link = "identity"
    quadratic = True

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        residual = eta - y
        return residual * residual / 2, residual

    def information(self, y: Floats, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def start(self, mean: float) -> float:
        return mean


class Binomial(Family):
    """log(1 + e^η) − yη, less its minimum, for a share y. Bernoulli is the case of one trial."""

    link = "logit"

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        # Written on the side where the probability is small, so that a saturated product keeps
        # its digits and the two classes are treated exactly alike.
        size = np.abs(eta)
        odds = np.exp(-np.minimum(size, _MAX_LOG))
        other = np.where(eta > 0, 1 - y, y)
        loss = np.log1p(odds) + other * size + (_x_log_x(y) + _x_log_x(1 - y))
        slope = other - odds / (1 + odds)
        return loss, np.where(eta > 0, slope, -slope)

    def information(self, y: Floats, eta: Floats) -> Floats:
        odds = _exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def start(self, mean: float) -> float:
        mean = min(max(mean, 1e-12), 1 - 1e-12)
        return float(np.log(mean / (1 - mean)))


class Bernoulli(Binomial):
    """The same for y of 0 or 1, where the loss is log(1 + e^m) with the margin m = (1 − 2y)η."""

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return self.derivatives(y, eta)[:2]

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        sign = 1 - 2 * y
        odds = np.exp(np.minimum(sign * eta, _MAX_LOG))
        right = 1 / (1 + odds)
        wrong = odds * right
        return np.log1p(odds), sign * wrong, wrong * right


class Poisson(Family):
    """e^η − yη, less its minimum, for a count per unit of exposure y."""

    link = "log"

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        # As a function of log(μ/y): the textbook form cancels to noise for counts near 1e12.
        excess = np.clip(eta - np.log(np.where(y > 0, y, 1.0)), -_MAX_LOG, _MAX_LOG)
        grown = np.expm1(excess)
        slope = np.where(y > 0, y * grown, grown + 1)
        return slope - y * excess, slope

    def information(self, y: Floats, eta: Floats) -> Floats:
        return _exp(eta)

    def start(self, mean: float) -> float:
        return float(np.log(max(mean, 1e-80)))


class Gamma(Family):
    """y/μ − log(y/μ) − 1 with μ = e^η. Exponential is the case of dispersion 1."""

    link = "log"

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        excess = np.clip(np.log(y) - eta, -_MAX_LOG, _MAX_LOG)
        grown = np.expm1(excess)
        return grown - excess, -grown

    def information(self, y: Floats, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def start(self, mean: float) -> float:
        return float(np.log(mean))


@dataclass(frozen=True)
class LogitNormal(Family):
    """(η − y)² / 2 for log-odds y. A y at `low` or `high` means "this far out, or further"."""

    link = "logit"
    low: float
    high: float

    def loss(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        residual = np.where(self._beyond(y, eta), 0.0, eta - y)
        return residual * residual / 2, residual

    def information(self, y: Floats, eta: Floats) -> Floats:
        return np.where(self._beyond(y, eta), 0.01, 1.0)

    def start(self, mean: float) -> float:
        return mean

    def _beyond(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(((y >= self.high) & (eta > y)) | ((y <= self.low) & (eta < y)))
