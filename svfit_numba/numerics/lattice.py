"""Importance sampling on a shifted lattice, which falls back on Markov chains.

The caller owns the target, and should map the cube so that the target is roughly flat on it:

    run = start(chain, key, samples)
    while run.phase != DONE:
        propose(chain, run)
        log_density, watched = ...  # at chain.proposal; keep what you need at slot run.filled
        run = update(chain, run, log_density, watched)

Afterwards the first `run.filled` proposals, with `chain.weight`, are a sample of the target.

A run begins with *global* moves, which propose anywhere in the cube, regardless of the state.
Their proposals are a randomly shifted lattice in shuffled order. Averaging over the accept-reject
decisions of such moves leaves each proposal its density as a weight, so no point is wasted.
Rounds are added until the effective sample size suffices. If it stays small, the target is too
peaked for global moves: the chains then go on from where they stand with *local* random-walk
moves, burn in, and share each step's weight between state and proposal by the acceptance
probability. Either way the chains must agree on the `watched` value (Gelman and Rubin's R).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .histogram import effective_size
from .jit import inline, routine
from .lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    first,
    full,
    largest,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from .maths import LOG_ZERO, clip, exp, floor
from .random import mix, to_unit, uniform

# From scripts/find_lattice.py.
_GENERATOR = (1, 1624507, 2849313, 2875311, 1748843, 785491, 2609829, 952005)
DIMENSIONS = len(_GENERATOR)
BLOCK = 1024  # the lattice is shuffled in blocks, and sample sizes are whole blocks

GLOBAL, BURN_IN, LOCAL, DONE = range(4)
_MIN_CAPACITY = 65536
_ENOUGH = 0.125  # global rounds stop at this effective fraction of `samples`
_GO_LOCAL_BELOW = 300.0
_MIN_EFFECTIVE = 100.0
_MAX_R = 1.2
_LOG_DENSITY, _WATCHED, _ORIGIN, _SUM, _SQUARES, _ACCEPTANCE, _ACCEPTED = range(7)


class Chain(NamedTuple):
    """Memory for one run at a time."""

    shuffled: Array  # bit-reversed lattice indices, shuffled within each block
    shift: Array
    proposal: Array  # [dimension, chain]
    state: Array
    tally: Array  # [quantity, chain]
    holder: Array  # the slot of each chain's state
    log_density: Array  # by slot
    weight: Array  # by slot


class Run(NamedTuple):
    key: int
    samples: int
    phase: int
    step: int
    filled: int  # slots
    effective: float
    converged: bool


@functools.lru_cache(maxsize=2)
def _shuffled_indices(count: int) -> Array:
    blocks = np.arange(count, dtype=np.uint32).reshape(-1, BLOCK)
    index = np.take_along_axis(blocks, np.argsort(mix(blocks), axis=1), axis=1).ravel()
    reversed_bits = np.zeros(count, np.uint32)
    for bit in range(count.bit_length()):
        reversed_bits |= (index >> bit & 1) << (31 - bit)
    return reversed_bits


def allocate(samples: int) -> Chain:
    """Room for `samples` points, a multiple of `BLOCK`, and for the longer runs of hard targets."""
    capacity = max(samples, _MIN_CAPACITY)
    return Chain(
        shuffled=_shuffled_indices(capacity),
        shift=aligned(DIMENSIONS, dtype=np.uint32),
        proposal=aligned(DIMENSIONS, WIDTH),
        state=aligned(DIMENSIONS, WIDTH),
        tally=aligned(7, WIDTH),
        holder=aligned(WIDTH, dtype=np.int64),
        log_density=aligned(capacity),
        weight=aligned(capacity),
    )


@inline
def _random(run: Run, draw: int) -> Real:
    """Each step owns 16 draws per chain."""
    return uniform(run.key, (16 * run.step + draw) * WIDTH)


@inline
def start(chain: Chain, key: int, samples: int) -> Run:
    run = Run(np.int64(key), samples, GLOBAL, 0, 0, 0.0, False)  # type: ignore[arg-type]
    store(chain.tally, (_LOG_DENSITY, 0), LOG_ZERO)
    store(chain.proposal, (0, 0), _random(run, 15))
    for d in range(DIMENSIONS):
        chain.shift[d] = np.int64(chain.proposal[0, d] * 2.0**32)
    return run


@routine
def _propose_nearby(chain: Chain, run: Run) -> None:
    """A symmetric step on the torus. Its random scale, from 1 to 1/1000, needs no tuning."""
    reach = exp(-7.0 * _random(run, 14) * _random(run, 13))
    if run.phase == LOCAL and run.filled == 0:
        reach = full(0.0)  # puts the states themselves into the first slots
    for d in range(DIMENSIONS):
        step = 2.0 * _random(run, d) - 1.0
        x = load(chain.state, (d, 0)) + 0.5 * reach * step * step * step
        store(chain.proposal, (d, 0), clip(x - floor(x), 2.0**-24, 1.0 - 2.0**-24))


@inline
def propose(chain: Chain, run: Run) -> None:
    """Fill `chain.proposal` with one point per chain."""
    if run.phase != GLOBAL:
        _propose_nearby(chain, run)
        return
    index = load(chain.shuffled, run.filled)
    for d in range(DIMENSIONS):
        store(chain.proposal, (d, 0), to_unit(index * _GENERATOR[d] + chain.shift[d]))


@routine
def _share_weight(chain: Chain, slot: int) -> None:
    """Rao-Blackwellise one local step: the proposal gets its acceptance, the state the rest."""
    for lane in range(WIDTH):
        acceptance = 1.0 if slot == 0 else chain.tally[_ACCEPTANCE, lane]
        chain.weight[slot + lane] = acceptance
        if slot > 0:
            chain.weight[chain.holder[lane]] += 1.0 - acceptance
        if slot == 0 or chain.tally[_ACCEPTED, lane]:
            chain.holder[lane] = slot + lane


@routine
def _weigh_by_density(chain: Chain, count: int) -> float:
    """Set the weights of global proposals, and return their effective number."""
    top = full(0.5 * LOG_ZERO)
    for slot in range(0, count, WIDTH):
        top = maximum(load(chain.log_density, slot), top)
    peak = largest(top)
    for slot in range(0, count, WIDTH):
        weight = exp(load(chain.log_density, slot) - peak)
        store(chain.weight, slot, where(weight > 1e-12, weight, 0.0))
    return effective_size(chain.weight[:count])


@inline
def _mixing(chain: Chain, steps: int) -> tuple[float, float]:
    """Gelman and Rubin's R, and the effective sample size from the scatter of the chains' means."""
    mean = load(chain.tally, (_SUM, 0)) / steps
    within = total(load(chain.tally, (_SQUARES, 0)) / steps - mean * mean) / WIDTH
    scatter = mean - total(mean) / WIDTH
    between = total(scatter * scatter) / (WIDTH - 1)
    ratio = (between + 1e-14) / (max(within, 0.0) + 1e-14)
    return math.sqrt(1.0 + ratio), WIDTH * (1.0 + 1.0 / ratio)


@routine
def _end_round(chain: Chain, run: Run) -> Run:
    """Decide between stopping, another round, and local moves."""
    key, samples, phase, step, count = run[:5]
    r, effective = _mixing(chain, (count - samples // 4) // WIDTH)
    if phase == GLOBAL:
        effective = _weigh_by_density(chain, count)
        room = count + samples <= len(chain.weight)
        if room and (effective < max(_ENOUGH * samples, _GO_LOCAL_BELOW) or r > _MAX_R):
            return run
        if 0.0 < effective < _GO_LOCAL_BELOW or r > _MAX_R:
            return Run(key, samples, BURN_IN, step, 0, effective, False)
    else:
        for slot in range(0, count, WIDTH):
            possible = load(chain.log_density, slot) > 0.5 * LOG_ZERO
            store(chain.weight, slot, where(possible, load(chain.weight, slot), 0.0))
    return Run(
        key, samples, DONE, step, count, effective, effective >= _MIN_EFFECTIVE and r < _MAX_R
    )


@inline
def update(chain: Chain, run: Run, log_density: Real, watched: Real) -> Run:
    """Accept or reject each chain's proposal. A zero density is `LOG_ZERO`; `watched` is finite."""
    tally = chain.tally
    current = load(tally, (_LOG_DENSITY, 0))
    acceptance = exp(minimum(log_density - current, 0.0))
    accept = _random(run, 12) < acceptance
    store(tally, (_LOG_DENSITY, 0), where(accept, log_density, current))
    watched = where(accept, watched, load(tally, (_WATCHED, 0)))
    store(tally, (_WATCHED, 0), watched)
    for d in range(DIMENSIONS):
        moved = where(accept, load(chain.proposal, (d, 0)), load(chain.state, (d, 0)))
        store(chain.state, (d, 0), moved)
    store(chain.log_density, run.filled, log_density)

    if run.filled <= run.samples // 4:  # the chains are compared from here on
        store(tally, (_ORIGIN, 0), first(watched))
        store(tally, (_SUM, 0), 0.0)
        store(tally, (_SQUARES, 0), 0.0)
    offset = watched - load(tally, (_ORIGIN, 0))
    store(tally, (_SUM, 0), load(tally, (_SUM, 0)) + offset)
    store(tally, (_SQUARES, 0), load(tally, (_SQUARES, 0)) + offset * offset)

    phase, count = run.phase, run.filled + WIDTH
    if phase == LOCAL:
        store(tally, (_ACCEPTANCE, 0), acceptance)
        store(tally, (_ACCEPTED, 0), where(accept, 1.0, 0.0))
        _share_weight(chain, run.filled)
    elif phase == BURN_IN and count == _MIN_CAPACITY // 4:
        phase, count = LOCAL, 0
    run = Run(run.key, run.samples, phase, run.step + 1, count, 0.0, False)
    if count & (BLOCK - 1) == 0 and phase != BURN_IN:
        finished = count % run.samples == 0 if phase == GLOBAL else count == len(chain.weight)
        if finished:
            return _end_round(chain, run)
    return run
