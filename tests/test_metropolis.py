"""The Markov chains alone, on Gaussian mixtures."""

import numba
import numpy as np
import pytest

from svfit_numba.numerics import metropolis as mc
from svfit_numba.numerics.lanes import WIDTH, full, load, maximum, store
from svfit_numba.numerics.maths import exp, log


@numba.njit
def _run(chains, key, burn_in, centres, width, points, weights):
    steps = len(points) // WIDTH
    mc.start(chains, steps, burn_in)
    for step in range(steps):
        mc.propose(chains, key, step)
        one, other = full(0.0), full(0.0)
        for d in range(len(chains.state)):
            x = load(chains.proposal, (d, 0))
            one -= 0.5 * ((x - centres[0]) / width) * ((x - centres[0]) / width)
            other -= 0.5 * ((x - centres[1]) / width) * ((x - centres[1]) / width)
        top, x = maximum(one, other), load(chains.proposal, (0, 0))
        store(points, step * WIDTH, x)
        mc.decide(chains, key, step, top + log(exp(one - top) + 3.0 * exp(other - top)), x)
    return mc.finish(chains, weights)


def run(centres, width, dimensions, key=1, steps=1024, burn_in=256):
    points, weights = np.zeros((2, steps * WIDTH), np.float32)
    chains = mc.allocate(dimensions, len(points))
    return _run(chains, key, burn_in, centres, width, points, weights), points, weights


def test_accepted_states_follow_the_target():
    """If every proposal were accepted, the points would be uniform and their weights all one."""
    mixing, points, weights = run((0.3, 0.7), 0.06, 2)
    assert mc.converged(mixing) and 0.1 < mixing.acceptance < 0.7
    assert weights[points > 0.5].sum() / weights.sum() == pytest.approx(0.75, abs=0.03)
    assert np.sqrt(np.cov(points[points > 0.5], fweights=weights[points > 0.5])) == pytest.approx(
        0.06, rel=0.03
    )
    assert np.mean(weights[256 * WIDTH :] > 0) == pytest.approx(mixing.acceptance)


def test_the_burn_in_is_left_out():
    _, points, weights = run((0.37, 0.37), 0.01, 4)
    assert weights.sum() == (1024 - 256) * WIDTH
    assert abs(points[weights > 0] - 0.37).max() < 0.06


def test_the_effective_sample_size_is_about_right():
    pulls = []
    for key in range(40):
        mixing, points, weights = run((0.5, 0.5), 0.03, 4, key)
        pulls.append((np.average(points, weights=weights) - 0.5) / 0.03 * mixing.effective**0.5)
    assert 0.7 < np.std(pulls) < 1.4


def test_chains_stuck_in_different_modes_are_flagged():
    mixing = run((0.25, 0.75), 0.002, 8)[0]
    assert mixing.r_hat > 2 and not mc.converged(mixing)
