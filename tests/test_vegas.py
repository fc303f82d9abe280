"""Our VEGAS, on integrals with known values."""

import math

import numpy as np
import pytest
from scipy import stats

from svfit_numba import SVfitError
from svfit_numba.formalism import vegas


def gaussian(x):
    return np.exp(-0.5 * ((x - 0.5) ** 2).sum(axis=0) / 0.05**2) / (
        0.05 * math.sqrt(2 * math.pi)
    ) ** len(x)


@pytest.mark.parametrize(
    ("function", "limits", "exact"),
    [
        (gaussian, [(0, 1)] * 4, 1.0),
        (lambda x: np.sin(x[0]) * x[1] ** 2, [(0, math.pi), (-1, 2)], 6.0),
        (lambda x: 1.0 * ((x**2).sum(axis=0) < 1), [(-1, 1)] * 3, 4 * math.pi / 3),
        (lambda x: x[0] ** -0.25, [(0, 1)], 4 / 3),
        (lambda x: x.prod(axis=0) - 0.5, [(0, 1)] * 6, 1 / 64 - 0.5),
    ],
)
def test_known_integrals(function, limits, exact):
    result = vegas(function, limits)
    assert abs(result.value - exact) < 4 * result.error < 0.01 * abs(exact)


def test_pulls_have_unit_width_and_chi2_its_distribution():
    runs = [vegas(gaussian, [(0, 1)] * 3, points=3000, seed=seed) for seed in range(200)]
    pulls = [(run.value - 1) / run.error for run in runs]
    assert abs(np.mean(pulls)) < 0.25
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
    assert stats.kstest([run.chi2 for run in runs], stats.chi2(runs[0].dof).cdf).pvalue > 0.001


def test_the_map_adapts():
    assert vegas(gaussian, [(0, 1)] * 4).error < vegas(gaussian, [(0, 1)] * 4, warmup=0).error / 10


def test_against_the_vegas_package():
    theirs = pytest.importorskip("vegas")
    pytest.importorskip("gvar").ranseed(1)

    def function(x):
        return gaussian(x) * (1 + np.cos(9 * x[0] * x[3]))

    integrator, batch = theirs.Integrator([[0, 1]] * 4), theirs.rbatchintegrand(function)
    integrator(batch, nitn=5, neval=20_000)
    expected, result = integrator(batch, nitn=5, neval=20_000), vegas(function, [(0, 1)] * 4)
    assert abs(result.value - expected.mean) < 4 * math.hypot(result.error, expected.sdev)
    assert result.error < 2 * expected.sdev


def test_a_vanishing_integrand():
    assert vegas(lambda x: 0 * x[0], [(0, 1)], points=100).value == 0


@pytest.mark.parametrize(
    ("function", "limits"),
    [(np.sum, [(0, 1)]), (gaussian, [(0, np.inf)]), (lambda x: x[0] * np.nan, [(0, 1)])],
)
def test_misuse(function, limits):
    with pytest.raises(SVfitError):
        vegas(function, limits)
