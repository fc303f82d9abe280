"""Metropolis-Hastings on the unit cube, with `WIDTH` Markov chains side by side in vector lanes.

The caller owns the target:

    start(chains, steps, burn_in)
    for step in range(steps):
        propose(chains, key, step)
        log_density, watched = ...  # at chains.proposal; keep what you need at slot step * WIDTH
        decide(chains, key, step, log_density, watched)
    mixing = finish(chains, weights)

Only accepted states after the burn-in make the sample. A rejected proposal ends with the weight
zero, and an accepted one with the number of steps for which its chain stayed there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .jit import inline, routine
from .lanes import WIDTH, Array, Real, aligned, full, load, minimum, store, total, where
from .maths import LOG_ZERO, exp, floor, inside_unit
from .random import uniform

# Both kinds of move are symmetric, so the acceptance is the plain ratio of the densities. A jump
# goes anywhere in the cube, which suits a target that the caller has mapped to be nearly flat. A
# walk keeps the chain moving where it is not.
_JUMP_SHARE = 0.5
_LOG_SHORTEST_WALK = -7.0  # a walk's random scale runs from 1 to 1/1000, and so needs no tuning
_MAX_R_HAT = 1.1  # Gelman and Rubin's customary limit
_MIN_EFFECTIVE = 100.0
_NO_SCATTER = 1e-14  # keeps the ratio of two vanishing variances finite
# Each step draws these after one number for each dimension.
_KIND, _SCALE, _SECOND_SCALE, _VERDICT, _FURTHER_DRAWS = range(5)
_FIRST_COUNTER = 2**30  # clear of what other samplers draw from the same key


class Chains(NamedTuple):
    """Memory for one run at a time."""

    proposal: Array  # [dimension, chain]
    state: Array
    log_density: Array  # of each chain's state
    accepted: Array  # by slot: 1 or 0
    watched: Array  # by slot: the value at the chain's state after that step
    length: Array  # of the run, and of its burn-in, in steps


class Mixing(NamedTuple):
    r_hat: float  # Gelman and Rubin, Statist. Sci. 7 (1992) 457
    effective: float  # the number of independent points that would be as precise
    acceptance: float


def allocate(dimensions: int, capacity: int) -> Chains:
    return Chains(
        aligned(dimensions, WIDTH),
        aligned(dimensions, WIDTH),
        aligned(WIDTH),
        aligned(capacity),
        aligned(capacity),
        np.zeros(2, np.int64),
    )


@inline
def _random(chains: Chains, key: int, step: int, draw: int) -> Real:
    per_step = len(chains.state) + _FURTHER_DRAWS
    return uniform(key, _FIRST_COUNTER + (per_step * step + draw) * WIDTH)


@inline
def start(chains: Chains, steps: int, burn_in: int) -> None:
    """The first proposal is a jump, and is always accepted."""
    chains.length[0], chains.length[1] = steps, burn_in
    store(chains.log_density, 0, LOG_ZERO)


@routine
def propose(chains: Chains, key: int, step: int) -> None:
    further = len(chains.state)
    jump = _random(chains, key, step, further + _KIND) < (_JUMP_SHARE if step else 1.0)
    scale = _random(chains, key, step, further + _SCALE)
    reach = exp(_LOG_SHORTEST_WALK * scale * _random(chains, key, step, further + _SECOND_SCALE))
    for d in range(len(chains.state)):
        level = _random(chains, key, step, d)
        offset = 2.0 * level - 1.0  # cubed, so that most coordinates move little and a few far
        x = load(chains.state, (d, 0)) + 0.5 * reach * offset * offset * offset
        store(chains.proposal, (d, 0), where(jump, level, inside_unit(x - floor(x))))


@routine
def decide(chains: Chains, key: int, step: int, log_density: Real, watched: Real) -> None:
    """Accept or reject each chain's proposal.

    A zero density is passed as `LOG_ZERO`. `watched` is the quantity on which `finish` judges the
    convergence, and must be finite.
    """
    current, slot = load(chains.log_density, 0), step * WIDTH
    chance = exp(minimum(log_density - current, 0.0))
    accept = _random(chains, key, step, len(chains.state) + _VERDICT) < chance
    store(chains.log_density, 0, where(accept, log_density, current))
    store(chains.accepted, slot, where(accept & (log_density > 0.5 * LOG_ZERO), 1.0, 0.0))
    store(chains.watched, slot, where(accept, watched, load(chains.watched, max(slot - WIDTH, 0))))
    for d in range(len(chains.state)):
        moved = where(accept, load(chains.proposal, (d, 0)), load(chains.state, (d, 0)))
        store(chains.state, (d, 0), moved)


@routine
def finish(chains: Chains, weights: Array) -> Mixing:
    """Count how long each state was held, and compare the chains' means of the watched value."""
    steps, burn_in = chains.length[0], chains.length[1]
    kept, origin = steps - burn_in, chains.watched[(steps - 1) * WIDTH]
    held, moves, sums, squares = full(0.0), full(0.0), full(0.0), full(0.0)
    for step in range(steps - 1, -1, -1):
        accepted = load(chains.accepted, step * WIDTH)
        if step >= burn_in:
            offset = load(chains.watched, step * WIDTH) - origin
            held, moves = held + 1.0, moves + accepted
            sums, squares = sums + offset, squares + offset * offset
        store(weights, step * WIDTH, accepted * held)
        held = where(accepted > 0.0, 0.0, held)
    if total(held) == kept * WIDTH:  # no chain has found a point that is possible
        return Mixing(math.inf, 0.0, 0.0)
    means = sums / kept
    within = max(total(squares / kept - means * means) / WIDTH, 0.0)
    scatter = means - total(means) / WIDTH
    ratio = (total(scatter * scatter) / (WIDTH - 1) + _NO_SCATTER) / (within + _NO_SCATTER)
    effective = min(WIDTH * (1.0 + 1.0 / ratio), float(kept * WIDTH))
    return Mixing(math.sqrt(1.0 + ratio), effective, total(moves) / (kept * WIDTH))


@inline
def converged(mixing: Mixing) -> bool:
    return (mixing.r_hat < _MAX_R_HAT) & (mixing.effective >= _MIN_EFFECTIVE)
