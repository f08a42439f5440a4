"""AIC and BIC of a refit."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.families import Dispersion
from linecause.engine.glm.regression import Coefficients, Regression
from linecause.engine.lowrank.samples import EXACT_LOSS, Samples
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.schema.settings import Criterion

# Noise lowers the deviance by 1 a parameter on average, so a penalty near 1 would keep every row.
_LEAST_PENALTY = 1.5


def dispersion_at(regression: Regression, at: Coefficients, kind: Dispersion, df: float) -> float:
    """Pearson's estimate, for a fit with `df` parameters in B."""
    if kind == "one":
        return 1.0
    residuals, _ = regression.pearson(at)
    estimate = float(residuals @ residuals) / max(len(residuals) - regression.z.shape[1] - df, 1)
    return max(estimate, least_dispersion(regression, kind))


def least_dispersion(regression: Regression, kind: Dispersion) -> float:
    return EXACT_LOSS * regression.null_deviance if kind == "free" else 1.0


@dataclass(frozen=True)
class Scorer:
    criterion: Criterion
    dispersion: Dispersion
    information: float = 1.0
    """What one product counts for in the n of BIC's log n."""
    line_penalties: tuple[float, ...] = (0.0, 0.0)
    """What each kept row, and each kept column, costs beyond its parameters."""
    deviance_ratio: float = 1.0
    """Mean deviance over the dispersion, near the optimum."""
    informed_share: float = 1.0
    """The effective share of products that hold the information there."""

    def near(self, regression: Regression, at: Coefficients) -> "Scorer":
        """Takes the dispersion that an idle cell's score has: Σ slope² / Σ information.

        The mean deviance of sparse counts and shares is far below it, and so is Pearson's estimate
        where most products are nearly certain. Either would make every cell look significant.
        """
        loss, slope, information = regression.working(at)
        least, n = EXACT_LOSS * regression.null_deviance, len(loss)
        total = float(information.sum())
        dispersion = float(slope @ slope) / total * n / max(n - regression.z.shape[1], 1)
        dispersion = max(dispersion, least_dispersion(regression, self.dispersion))
        return replace(
            self,
            deviance_ratio=max(2 * float(loss.mean()), least) / dispersion,
            informed_share=1 / float(n * np.sum((information / total) ** 2)),
        )

    def score(self, samples: Samples, owner: Ints, loss: Floats, df: Floats) -> Floats:
        """Lower is better; infinite for a model with too many parameters to be judged."""
        return self.score_of(samples.regression, samples.size[owner], loss, df)

    def score_of(self, regression: Regression, size: Floats, loss: Floats, df: Floats) -> Floats:
        used = regression.z.shape[1] + df + 1
        penalty = df * self.parameter_penalty(size)
        if self.dispersion == "one":
            misfit = 2 * size * regression.null_deviance * loss
        else:
            misfit = self.deviance_ratio * size * np.log(np.maximum(loss, EXACT_LOSS))
            # An estimated dispersion shrinks to nothing as the model nears one term a product.
            penalty = penalty / np.maximum(1 - used / (size * self.informed_share), 1 / size)
        return np.asarray(np.where((size - used >= 1) | (df == 0), misfit + penalty, np.inf))

    def parameter_penalty(self, size: Floats) -> Floats:
        each = np.log(size * self.information) if self.criterion == "bic" else 0 * size + 2.0
        return np.asarray(np.maximum(each, _LEAST_PENALTY))

    def rates(
        self, samples: Samples, owner: Ints, loss: Floats, df: Floats
    ) -> tuple[Floats, Floats]:
        """How fast the score grows with the loss, and with the degrees of freedom."""
        loss = np.maximum(loss, EXACT_LOSS)
        df = np.clip(samples.size[owner] - samples.regression.z.shape[1] - 2, 0, df)
        here = self.score(samples, owner, loss, df)
        slope = (self.score(samples, owner, 1.001 * loss, df) - here) / (0.001 * loss)
        return slope, here - self.score(samples, owner, loss, np.maximum(df - 1, 0))
