"""Times adelie and skglm for benchmarks.speed, in an environment of their own.

Each line on standard input is [library, file, subsamples]; each answer is the seconds spent inside
the library on a 16-penalty group-lasso path by rows, and one by columns, for each subsample.
"""

import json
import sys
import time
import warnings

import adelie
import numpy as np
from skglm.datafits import LogisticGroup, QuadraticGroup
from skglm.penalties import WeightedGroupL2
from skglm.solvers import GroupBCD, GroupProxNewton

PENALTIES, SMALLEST = 16, 0.01


def adelie_path(x: np.ndarray, y: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> None:
    state = adelie.grpnet(
        x,
        adelie.glm.binomial(y) if _pass_fail(y) else adelie.glm.gaussian(y),
        groups=starts,
        penalty=weights,
        lmda_path_size=PENALTIES,
        min_ratio=SMALLEST,
        early_exit=False,
        progress_bar=False,
    )
    if len(state.lmdas) != PENALTIES:
        raise SystemExit("adelie did not finish its path")


def skglm_path(x: np.ndarray, y: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> None:
    n, p = x.shape
    bounds, members = np.r_[starts, p].astype(np.int32), np.arange(p, dtype=np.int32)
    norms = np.sqrt(np.add.reduceat((x.T @ (y - y.mean()) / n) ** 2, starts))
    largest = (norms[weights > 0] / weights[weights > 0]).max()
    if _pass_fail(y):
        solver, loss, y = GroupProxNewton(fit_intercept=True), LogisticGroup, 2 * y - 1
    else:
        solver, loss = GroupBCD(fit_intercept=True), QuadraticGroup
    coefficients = np.zeros(p + 1)
    for alpha in largest * np.geomspace(1, SMALLEST, PENALTIES):
        penalty = WeightedGroupL2(alpha, weights, bounds, members)
        fitted = x @ coefficients[:p] + coefficients[p]
        coefficients = solver.solve(x, y, loss(bounds, members), penalty, coefficients, fitted)[0]


def _pass_fail(y: np.ndarray) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def seconds(library: str, file: str, subsamples: int) -> float:
    path, data, total = {"adelie": adelie_path, "skglm": skglm_path}[library], np.load(file), 0.0
    covariates, y, drawn = data["covariates"], data["y"], data["drawn"][:subsamples]
    for cells in (data["x"], data["x"].transpose(0, 2, 1)):
        _, groups, size = cells.shape
        x = np.column_stack([cells.reshape(len(y), -1), covariates])
        starts = np.r_[np.arange(groups) * size, np.arange(groups * size, x.shape[1])]
        weights = np.r_[np.full(groups, np.sqrt(size)), np.zeros(covariates.shape[1])]
        for rows in drawn:
            subsample = np.asfortranarray(x[rows]), y[rows]
            started = time.perf_counter()
            path(*subsample, starts, weights)
            total += time.perf_counter() - started
    return total


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for request in sys.stdin:
        print(seconds(*json.loads(request)), flush=True)
