"""Algorithm 2 with the paper's own step sizes and stopping rule, one fit at a time.

It shares no solver code with the fast path, which is tested and timed against it.
"""

import numpy as np

from linecause.engine.lowrank.bcpd import Bcpd
from linecause.engine.lowrank.descent import Fits
from linecause.engine.lowrank.samples import Samples
from linecause.engine.schema.products import Floats

EPSILON = 1e-4
MAX_ITERATIONS = 1500


def reference_bcpd(
    samples: Samples,
    penalty: Bcpd,
    start: Fits,
    epsilon: float = EPSILON,
    max_iterations: int = MAX_ITERATIONS,
) -> Fits:
    """Only for losses whose second derivative in η is at most 1: normal and binomial."""
    fits = start.take(np.arange(len(start.owner)))
    for index in range(len(fits.owner)):
        _fit(samples, penalty.rows[index], penalty.columns[index], fits, index, epsilon,
             max_iterations)  # fmt: skip
    fits.loss[:] = samples.exact(fits.owner, fits.cells, fits.terms)[0]
    return fits


def _fit(
    samples: Samples,
    rows: Floats,
    columns: Floats,
    fits: Fits,
    index: int,
    epsilon: float,
    max_iterations: int,
) -> None:
    regression, owner = samples.regression, fits.owner[index]
    x, z = regression.x.reshape(-1, *regression.live.shape), regression.z
    # The paper sums the loss over products and ours is a mean, so both sides are scaled up.
    size = samples.size[owner]
    weights, ridge = samples.shares[owner] * size, samples.ridge[owner] * size
    rows, columns = rows * size, columns * size
    z_norms = np.linalg.norm(z, axis=1)
    u, vt, terms = fits.u[index], fits.v[index].T, fits.terms[index]

    def step(design: Floats, own: Floats, other: Floats, price: Floats) -> Floats:
        """`design` is XᵢVᵀ for U's step, and XᵢᵀU for that of Vᵀ."""
        flat = design.reshape(len(design), -1)
        norms = np.linalg.norm(flat, axis=1)
        lipschitz = np.sqrt(2) * weights @ ((z_norms + norms) * np.hypot(z_norms, norms))
        lipschitz += ridge * np.sum(other**2)
        slope = weights * regression.family.loss(regression.y, flat @ own.ravel() + z @ terms)[1]
        gradient = (slope @ flat).reshape(own.shape) + ridge * own @ other.T @ other
        terms[:] -= slope @ z / lipschitz
        moved = own - gradient / lipschitz
        length = np.maximum(np.linalg.norm(moved, axis=1), 1e-150)
        return np.asarray(moved * np.maximum(1 - price / lipschitz / length, 0)[:, None])

    def objective(b: Floats) -> float:
        loss = regression.family.loss(regression.y, regression.x @ b.ravel() + z @ terms)[0]
        price = rows @ np.linalg.norm(u, axis=1) + columns @ np.linalg.norm(vt, axis=1)
        return float(weights @ loss + ridge * np.sum(b**2) / 2 + price)

    b = u @ vt.T
    value = objective(b)
    for iteration in range(1, max_iterations + 1):
        u[:] = step(x @ vt, u, vt, rows)
        vt[:] = step(x.transpose(0, 2, 1) @ u, vt, u, columns)
        last_b, last_value = b, value
        b = u @ vt.T
        value = objective(b)
        moved = float(np.linalg.norm(b - last_b) / (1 + np.linalg.norm(last_b)))
        fits.iterations[index] = iteration
        fits.converged[index] = max(moved, abs(value - last_value) / (1 + last_value)) <= epsilon
        if fits.converged[index]:
            break
