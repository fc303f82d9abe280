"""The lattice and the control variate alone, on Gaussians."""

import numba
import numpy as np
import pytest

from svfit_numba.numerics import control, lattice
from svfit_numba.numerics.lanes import WIDTH, aligned, load, store


@numba.njit
def _sample(memory, key, points, watched, width):
    lattice.start(memory, key)
    for slot in range(0, len(watched), WIDTH):
        lattice.propose(memory, slot, points)
        x, y = load(points, (0, 0)), load(points, (1, 0))
        store(watched, slot, x + y)
        chi2 = (x - 0.4) * (x - 0.4) + (y - 0.5) * (y - 0.5)
        store(memory.log_density, slot, chi2 * (-0.5 / width**2))
    return lattice.judge(memory, watched, 1.0, len(watched))


def sample(key, count, width=0.08):
    memory, watched = lattice.allocate(count), aligned(count)
    return _sample(memory, key, aligned(2, WIDTH), watched, width), watched, memory.weight


def test_the_integral_and_the_effective_size():
    judgement, _, _ = sample(1, 4096)
    assert np.exp(judgement.log_integral) == pytest.approx(2 * np.pi * 0.08**2, rel=1e-4)
    assert judgement.effective == pytest.approx(4096 * 4 * np.pi * 0.08**2, rel=1e-3)


@pytest.mark.parametrize("count", [4096, 16384])
def test_the_error_is_of_the_size_of_the_median_s(count):
    pulls = []
    for key in range(40):
        judgement, watched, weights = sample(key, count)
        order = np.argsort(watched)
        levels = (np.cumsum(weights[order]) - 0.5 * weights[order]) / weights.sum()
        pulls.append((np.interp(0.5, levels, watched[order]) - 0.9) / judgement.error)
    assert 0.05 < np.std(pulls) < 1.5


def test_siblings_share_their_first_coordinate():
    first = lattice.allocate(1024).indices * np.uint32(lattice.SIBLINGS)
    steps = first.reshape(-1, lattice.SIBLINGS, WIDTH)
    assert (steps == steps[:, :1]).all() and len(np.unique(first)) == 1024 // lattice.SIBLINGS


@numba.njit
def _steady(density, bins, gaussians, noise2):
    sketch = control.Sketch(gaussians, 0.0, noise2)
    control.steady(density[:bins], np.zeros_like(density), -1.0, 0.005, 1.0, sketch)


@pytest.mark.parametrize(("noise", "bump"), [(0.02, 0.0), (0.0001, 0.1)])
def test_a_sketch_removes_noise_and_spares_what_is_real(noise, bump):
    x = -1 + 0.005 * np.arange(400)
    true = np.exp(-0.5 * x**2 / 0.3**2) * (1 + 0.3 * x + bump * np.cos(40 * x))
    sampled = true * (1 + noise * np.random.default_rng(0).normal(size=400))
    density = np.pad(sampled, (0, WIDTH)).astype(np.float32)
    _steady(density, 400, np.float32([[0], [1 / 0.3**2], [7]]), noise**2)
    assert np.std((density[:400] / true)[abs(x) < 0.15]) < 0.004
