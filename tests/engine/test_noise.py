"""Whitening, against the dense covariance that it undoes."""

import numpy as np
import pytest

from benchmarks.scenarios import drifting
from linecause.engine.noise.dependence import Noise, whiten
from linecause.engine.noise.spectrum import fit_drift


@pytest.mark.parametrize("n", [8, 24, 131])
@pytest.mark.parametrize(("share", "rho"), [(0.01, 0.999), (0.4, 0.3), (0.7, 0.95), (1.0, 0.8)])
def test_whitened_drift_has_unit_covariance_and_back_is_the_transpose(n, share, rho):
    lags = np.abs(np.arange(n)[:, None] - np.arange(n))
    covariance = (1 - share) * np.eye(n) + share * rho**lags
    noise = Noise(drift_share=share, drift_rho=rho)
    forward = whiten(np.eye(n), noise, None)
    np.testing.assert_allclose(forward @ covariance @ forward.T, np.eye(n), atol=1e-8)
    np.testing.assert_allclose(whiten(np.eye(n), noise, None, back=True), forward.T, atol=1e-8)


def test_the_fit_recovers_a_drift_and_finds_none_in_noise():
    random = np.random.default_rng(0)
    noise = random.normal(size=(2, 5000))
    series = np.array([0.6**0.5 * noise[0] + 0.4**0.5 * drifting(random, (5000,), 0.92), noise[1]])
    fits = fit_drift(series)
    assert (fits.share[0], fits.rho[0]) == pytest.approx((0.4, 0.92), abs=0.06)
    assert fits.ratio[0] > 100 > 8 > fits.ratio[1]
