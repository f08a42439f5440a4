"""Speed and share explained beside LightGBM doing like work, on one core.

    python -m benchmarks.boosting [--rounds 3]

LightGBM, with its defaults, makes one fit, SHAP values for 1,000 rows, and five fits on the very
folds of linecause's validation. The real files need ../shared/data, and LightGBM `.[peers]`.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import lightgbm
import numpy as np

from benchmarks.figures import header, row
from benchmarks.learners import table_of
from benchmarks.scenarios import KILN
from linecause.engine import Column, Diagnosis, Products, Quality, Settings, diagnose
from linecause.engine.glm import families
from linecause.engine.inference.resampling import fold_numbers
from linecause.engine.preparing.study import prepare_study
from linecause.engine.schema.products import Ints
from linecause.tables import Layout, read_file

T = TypeVar("T")
TIMED = {
    "die-casting.xlsx": Layout(quality="passorfail"),
    "ai4i.csv": Layout(quality="Machine failure"),
    "test-bench.csv.gz": Layout(quality="y"),
    "kiln.csv": Layout(quality="quality"),
}
OTHERS = {
    "moulding.csv": Layout(quality="quality", good=["3"]),
    "tablets.csv": Layout(quality="impurities_total"),
    "ldpe.csv": Layout(quality="Mw"),
}


def curved(seed: int = 0) -> Products:
    """1,000 simulated products and 8 columns, six of them with a curved effect."""
    random = np.random.default_rng(seed)
    x = random.uniform(-2, 2, (8, 1000))
    effects = [np.sin(2 * x[0]), x[1] ** 2 / 2, abs(x[2]), np.exp(x[3]) / 3, np.tanh(2 * x[4])]
    y = sum(effects) + x[5] ** 3 / 5 + 0.5 * random.normal(size=1000)
    columns = tuple(Column(name, values, name) for name, values in zip("abcdefgh", x, strict=True))
    return Products(np.empty((1000, 0, 0)), Quality(y), (), (), columns=columns)


def tables() -> Iterator[tuple[str, Products, bool]]:
    """Each with whether it counts in the mean speed."""
    yield "1,000 × 8, curved", curved(), True
    for name, layout in (TIMED | OTHERS).items() if KILN.exists() else ():
        yield name, read_file(KILN.with_name(name), layout).products, name in TIMED


def folds_of(products: Products, result: Diagnosis) -> tuple[Ints, Ints]:
    """The rows that linecause analysed, and the fold of each."""
    assert result.validation
    study = prepare_study(products, Settings())
    split, uncommon = result.validation.split, study.response.uncommon
    return study.order.rows, fold_numbers(split, study.lots, uncommon, study.settings.seed)


def boost(products: Products, family: str, rows: Ints, folds: Ints) -> float:
    """The share of the family's deviance that it explains on the held-out folds."""
    _, x, categories = table_of(products)
    x, y = x[rows], products.quality.values[rows]
    objective, loss = {
        "bernoulli": ("binary", families.Bernoulli()),
        "binomial": ("cross_entropy", families.Binomial()),
        "gamma": ("gamma", families.Gamma()),
    }.get(family, ("l2", families.Normal()))
    options = {"objective": objective, "verbose": -1, "num_threads": 1}

    def fit(seen: np.ndarray | slice) -> lightgbm.Booster:
        data = lightgbm.Dataset(x[seen], y[seen], categorical_feature=categories)
        return lightgbm.train(options, data)

    fit(slice(None)).predict(x[:1000], pred_contrib=True, num_threads=1)
    lost = np.zeros(2)
    for seen in folds != np.unique(folds)[:, None]:
        eta = fit(seen).predict(x[~seen], raw_score=True, num_threads=1)
        mean = np.full(len(eta), loss.start(float(y[seen].mean())))
        lost += [loss.loss(y[~seen], each)[0].sum() for each in (eta, mean)]
    return float(1 - lost[0] / lost[1])


def timed(work: Callable[..., T], *arguments: object) -> tuple[float, T]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    rounds, speeds = parser.parse_args().rounds, []
    header("Table", "linecause, s", "LightGBM, s", "Times as fast", "Explained, %", "LightGBM, %")
    for name, products, counts in tables():
        seconds = np.zeros((rounds, 2))
        for each in seconds:
            each[0], result = timed(diagnose, products, Settings())
            folds = folds_of(products, result)
            each[1], theirs = timed(boost, products, result.model.family, *folds)
        own, other = np.median(seconds, axis=0)
        speeds += [other / own] * counts
        assert result.validation
        shares = (f"{100 * share:.0f}" for share in (result.validation.explained, theirs))
        row(name, f"{own:.2f}", f"{other:.2f}", f"{other / own:.2f}", *shares)
    print(f"Geometric mean of the first {len(speeds)}: {np.exp(np.log(speeds).mean()):.2f}")


if __name__ == "__main__":
    main()
