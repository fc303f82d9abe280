"""The lattice sampler alone, on Gaussian mixtures."""

import numba
import numpy as np
import pytest

from svfit_numba.numerics import lattice as mc
from svfit_numba.numerics.lanes import full, load, maximum, store
from svfit_numba.numerics.maths import exp, log


@numba.njit
def _sample(chain, key, samples, centres, width, dimensions, points, states):
    run = mc.start(chain, key, samples)
    local = False
    while run.phase != mc.DONE:
        mc.propose(chain, run)
        one, other = full(0.0), full(0.0)
        for d in range(dimensions):
            x = load(chain.proposal, (d, 0))
            one -= 0.5 * ((x - centres[0]) / width) * ((x - centres[0]) / width)
            other -= 0.5 * ((x - centres[1]) / width) * ((x - centres[1]) / width)
        top, slot = maximum(one, other), run.filled
        local = run.phase == mc.LOCAL
        store(points, slot, load(chain.proposal, (0, 0)))
        run = mc.update(
            chain, run, top + log(exp(one - top) + 3.0 * exp(other - top)), load(points, slot)
        )
        store(states, slot, load(chain.state, (0, 0)))
    return run, local


def sample(centres, width, dimensions, key=1, samples=4096):
    chain = mc.allocate(samples)
    points, states = np.zeros((2, len(chain.weight)), np.float32)
    run, local = _sample(chain, key, samples, centres, width, dimensions, points, states)
    return run, local, points[: run.filled], chain.weight[: run.filled], states[: run.filled]


def mean_and_width(points, weights=None):
    mean = np.average(points, weights=weights)
    return mean, np.sqrt(np.average((points - mean) ** 2, weights=weights))


def test_global_moves_weigh_two_modes_correctly():
    run, local, points, weights, _ = sample((0.3, 0.7), 0.06, 2)
    assert run.converged and not local
    assert weights[points > 0.5].sum() / weights.sum() == pytest.approx(0.75, abs=0.003)
    assert mean_and_width(points, weights) == pytest.approx(
        (0.6, np.sqrt(0.03 + 0.06**2)), abs=0.001
    )


def test_the_states_themselves_follow_the_target():
    run, _, _, _, states = sample((0.4, 0.4), 0.1, 1, samples=65536)
    assert mean_and_width(states[run.filled // 4 :]) == pytest.approx((0.4, 0.1), abs=0.003)


def test_local_moves_take_over_for_a_narrow_target():
    run, local, points, weights, _ = sample((0.37, 0.37), 0.01, 4)
    assert run.converged and local
    assert mean_and_width(points, weights) == pytest.approx((0.37, 0.01), abs=0.001)


@pytest.mark.parametrize(("width", "dimensions", "lowest"), [(0.01, 4, 0.6), (0.08, 3, 0.0)])
def test_the_effective_sample_size_does_not_overstate(width, dimensions, lowest):
    """It is about right for local moves. A lattice does better than it says."""
    pulls = []
    for key in range(40):
        run, _, points, weights, _ = sample((0.5, 0.5), width, dimensions, key)
        pulls.append((mean_and_width(points, weights)[0] - 0.5) / width * np.sqrt(run.effective))
    assert lowest < np.std(pulls) < 1.4


def test_chains_stuck_in_different_modes_are_flagged():
    assert not sample((0.25, 0.75), 0.002, 8)[0].converged
