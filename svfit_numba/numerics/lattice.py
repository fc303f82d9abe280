"""Importance sampling on a randomly shifted lattice, which is doubled until it is precise enough.

The caller owns the target, and should map the unit cube so that the target is roughly flat on it:

    start(lattice, key)
    for slot in range(0, count, WIDTH):
        propose(lattice, slot, points)
        store(lattice.log_density, slot, ...)  # at points
    judgement = judge(lattice, watched, near, count)

The first `count` points, with `lattice.weight`, are then a sample of the target. They are numbered
so that any first 2^k of them are a lattice, and each of their quarters is a shifted one. How far
the quarters disagree says how precise the whole is.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .jit import inline, routine
from .lanes import WIDTH, Array, aligned, full, largest, load, maximum, store, total, where
from .maths import LOG_ZERO, clip, exp
from .random import to_unit, words

# From scripts/find_lattice.py.
_GENERATOR = (
    *(2, 580387, 2455169, 3491663, 1652611, 1175567, 1083915, 1904721, 3983301, 1601661),
    *(4071461, 609781, 1939441, 735711, 2667925, 3829701, 428231, 2293657, 3729489, 2875311),
)
# The generator's first entry is 2, so the points come in pairs, called siblings, that have the same
# first coordinate. Siblings are put into the same lane of successive calls of `propose`, so the
# caller can reuse whatever depends on that coordinate alone.
SIBLINGS = _GENERATOR[0]

# Sample sizes are multiples of this, so that each quarter of a sample fills all lanes with complete
# pairs of siblings.
BLOCK = 256
_PARTS = 4
# The four quarters can agree by chance. So the error of the median is never taken as less than this
# many standard deviations of the distribution, divided by the effective sample size.
_LEAST_ERROR = 3.0
_NEGLIGIBLE = 1e-12  # of the largest weight; the squares of smaller ones would be slow denormals


class Lattice(NamedTuple):
    """Memory for one run at a time."""

    indices: Array  # bit-reversed
    generator: Array
    shift: Array
    log_density: Array  # by slot; a zero density is `LOG_ZERO`
    weight: Array


class Judgement(NamedTuple):
    effective: float  # the effective sample size, (sum w)^2 / sum w^2; zero if all w are
    error: float  # of the median of `watched`
    log_integral: float


@functools.lru_cache(maxsize=2)
def _reversed_indices(count: int) -> Array:
    index = np.arange(count, dtype=np.uint32).reshape(-1, WIDTH, SIBLINGS).swapaxes(1, 2).ravel()
    reversed_bits = np.zeros(count, np.uint32)
    for bit in range(count.bit_length()):
        reversed_bits |= (index >> bit & 1) << (31 - bit)
    return reversed_bits


def allocate(capacity: int, generator: Sequence[int] = _GENERATOR) -> Lattice:
    return Lattice(
        _reversed_indices(capacity),
        np.array(generator, np.uint32),
        aligned(WIDTH, dtype=np.uint32),
        aligned(capacity),
        aligned(capacity),
    )


@inline
def start(lattice: Lattice, key: int) -> None:
    store(lattice.shift, 0, words(key, 0))


@inline
def propose(lattice: Lattice, slot: int, points: Array) -> None:
    """Fill `points`, which is [dimension, lane]."""
    index = load(lattice.indices, slot)
    for d in range(len(points)):
        store(points, (d, 0), to_unit(index * lattice.generator[d] + lattice.shift[d]))


@routine
def share_error(lattice: Lattice, watched: Array, threshold: float, count: int) -> float:
    """The error of the share of the weight that has `watched` above `threshold`.

    `judge` must have set the weights. In a tail a lattice is hardly better than random points, so
    its four quarters are treated as independent samples.
    """
    size, pooled, scatter2 = count // _PARTS, 0.0, 0.0
    for part in range(_PARTS):
        sums, above = full(0.0), full(0.0)
        for slot in range(part * size, (part + 1) * size, WIDTH):
            weight = load(lattice.weight, slot)
            sums, above = (
                sums + weight,
                where(load(watched, slot) > threshold, above + weight, above),
            )
        share = total(above) / (total(sums) + 1e-300)
        pooled, scatter2 = pooled + share, scatter2 + share * share
    return math.sqrt(max(scatter2 - pooled * pooled / _PARTS, 0.0) / (_PARTS * (_PARTS - 1)))


@routine
def judge(lattice: Lattice, watched: Array, near: float, count: int) -> Judgement:
    """Set the weights of the first `count` points, and estimate how precise they are.

    `watched` holds, for each point, the quantity whose median matters. `near` is any typical value
    of it, and is subtracted to keep the sums accurate in float32.
    """
    top = full(0.5 * LOG_ZERO)
    for slot in range(0, count, WIDTH):
        top = maximum(load(lattice.log_density, slot), top)
    peak, sums, squares, moment, moment2 = largest(top), full(0.0), full(0.0), full(0.0), full(0.0)
    for slot in range(0, count, WIDTH):
        weight = exp(load(lattice.log_density, slot) - peak)
        weight, offset = where(weight > _NEGLIGIBLE, weight, 0.0), load(watched, slot) - near
        store(lattice.weight, slot, weight)
        sums, squares = sums + weight, squares + weight * weight
        moment, moment2 = moment + weight * offset, moment2 + weight * offset * offset
    norm = total(sums) + 1e-300
    mean, effective = total(moment) / norm, total(sums) ** 2 / (total(squares) + 1e-300)
    width = math.sqrt(max(total(moment2) / norm - mean * mean, 1e-12))
    size, scatter2, pooled = count // _PARTS, 0.0, 0.0
    for part in range(_PARTS):
        moment = full(0.0)
        for slot in range(part * size, (part + 1) * size, WIDTH):
            # Clipping makes the mean as insensitive to the tails as a median is.
            offset = clip(load(watched, slot) - (near + mean), -width, width)
            moment += load(lattice.weight, slot) * offset
        centre = total(moment) * _PARTS / norm
        pooled, scatter2 = pooled + centre, scatter2 + centre * centre
    scatter2 = max(scatter2 - pooled * pooled / _PARTS, 0.0) / (_PARTS - 1)
    # A lattice's error falls like 1/N, and not like its square root.
    error = max(math.sqrt(scatter2) / _PARTS, _LEAST_ERROR * width / (effective + 1e-300))
    return Judgement(effective, error, peak + math.log(norm / count))
