"""AIC and BIC of a refit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.engine.fitting.regression import Coefficients, Regression
from app.engine.fitting.samples import EXACT_LOSS, Samples
from app.engine.products import Floats, Ints
from app.engine.settings import Criterion

Dispersion = Literal["one", "at_least_one", "free"]
KNOB = {}


def dispersion_at(regression: Regression, at: Coefficients, kind: Dispersion, df: float) -> float:
    """Pearson's estimate, for a fit with `df` parameters in B."""
    if kind == "one":
        return 1.0
    residuals, _ = regression.pearson(at)
    estimate = float(residuals @ residuals) / max(len(residuals) - regression.z.shape[1] - df, 1)
    return max(estimate, 1.0 if kind == "at_least_one" else EXACT_LOSS * regression.null_deviance)


@dataclass(frozen=True)
class Scorer:
    criterion: Criterion
    deviance_ratio: float | None
    """Mean deviance over Pearson's dispersion near the optimum; None where dispersion is 1."""
    extended: bool = False
    """Whether BIC also pays for the choice of which rows and columns to keep."""

    @classmethod
    def near(
        cls,
        regression: Regression,
        at: Coefficients,
        kind: Dispersion,
        criterion: Criterion,
        extended: bool,
    ) -> "Scorer":
        extended = extended and criterion == "bic"
        if kind == "one":
            return cls(criterion, None, extended)
        # The mean deviance of sparse counts and shares is far below their dispersion, and
        # taking it for one would make every cell look significant.
        deviance = 2 * float(regression.working(at)[0].mean())
        deviance = max(deviance, EXACT_LOSS * regression.null_deviance)
        return cls(criterion, deviance / dispersion_at(regression, at, kind, 0), extended)

    def score(self, samples: Samples, owner: Ints, loss: Floats, df: Floats) -> Floats:
        """Lower is better; infinite for a model with too many parameters to be judged."""
        size = samples.size[owner]
        spare = size - samples.regression.z.shape[1] - df - 1
        if self.criterion == "aic":
            price = 2.0 * df
        elif self.extended and self.deviance_ratio is None:
            price = df * np.log(np.maximum(size * KNOB.get("w", 0.2), 8))
        else:
            price = df * np.log(size)
        if self.deviance_ratio is None:
            misfit = 2 * size * samples.regression.null_deviance * loss
        else:
            misfit = self.deviance_ratio * size * np.log(np.maximum(loss, EXACT_LOSS))
            # An estimated dispersion shrinks to nothing as the model nears one term a product.
            price = price * size / np.maximum(spare, 1)
        return np.asarray(np.where((spare >= 1) | (df == 0), misfit + price, np.inf))

    def choice_prices(self, available: int) -> Floats:
        """Entry k is the price of choosing k rows, or columns, from those available.

        It follows 2 log C(available, k) from the first up to half of them and is flat beyond, so
        a search among many rows needs more evidence for each, and no row is ever free.
        """
        k = np.arange(1, available + 2)
        each = 2 * np.log(np.maximum((available - k + 1) / k, 1)) * (k > 1) * KNOB.get("mu", 1)
        return np.asarray(np.r_[0, np.cumsum(each)] * self.extended)

    def rates(
        self, samples: Samples, owner: Ints, loss: Floats, df: Floats
    ) -> tuple[Floats, Floats]:
        """How fast the score grows with the loss, and with the degrees of freedom."""
        loss = np.maximum(loss, EXACT_LOSS)
        df = np.clip(samples.size[owner] - samples.regression.z.shape[1] - 2, 0, df)
        here = self.score(samples, owner, loss, df)
        slope = (self.score(samples, owner, 1.001 * loss, df) - here) / (0.001 * loss)
        return slope, here - self.score(samples, owner, loss, np.maximum(df - 1, 0))
