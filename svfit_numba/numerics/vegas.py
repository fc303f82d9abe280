"""VEGAS (G. P. Lepage): an adaptive importance map on the unit cube, with stratified sampling.

The caller owns the integrand and feeds it blocks of points:

    reset(vegas)
    for each iteration:
        count = begin(vegas, points)
        for start in range(0, count, BLOCK):
            sample(vegas, key, start)
            ...  # put the integrand at vegas.points into vegas.values
            accumulate(vegas, not keep)
        end(vegas, keep)
    estimate(vegas)

Every stratum gets two points, whose difference gives the variance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .jit import Call, Kernel, inline, routine
from .lanes import WIDTH, Array, aligned, store
from .random import uniform

BLOCK = 512
_SUM, _VARIANCE, _COUNT, _DRAWN, _KEPT, _VARIANCES, _MEAN, _SCATTER = range(8)


class Vegas(NamedTuple):
    edges: Array  # [dimension, bin + 1]
    training: Array  # [dimension, bin]
    spare: Array
    share: Array  # each dimension's share in the logarithm of the number of strata
    strata: Array
    totals: Array
    noise: Array
    fractions: Array
    bins: Array  # [dimension, point]
    points: Array  # [dimension, point]
    weights: Array  # the volume that each point stands for; zero past the iteration's end
    values: Array
    stiffness: float  # Lepage's alpha


class Estimate(NamedTuple):
    """An integral, its standard error, and the chi-squared of the iterations about it."""

    value: float
    error: float
    chi2: float
    dof: int


def allocate(share: Sequence[float], bins: int, stiffness: float, dtype: Any) -> Vegas:
    dimensions = len(share)
    return Vegas(
        edges=np.zeros((dimensions, bins + 1)),
        training=np.zeros((dimensions, bins)),
        spare=np.zeros(bins + 1),
        share=np.asarray(share) / np.sum(share),
        strata=np.ones(dimensions, dtype=np.int64),
        totals=np.zeros(8),
        noise=aligned(BLOCK),
        fractions=aligned(BLOCK, dtype=np.float64),
        bins=aligned(dimensions, BLOCK, dtype=np.uint32),
        points=aligned(dimensions, BLOCK, dtype=dtype),
        weights=aligned(BLOCK, dtype=dtype),
        values=aligned(BLOCK, dtype=dtype),
        stiffness=stiffness,
    )


@routine
def reset(vegas: Vegas) -> None:
    dimensions, bins = vegas.training.shape
    for d in range(dimensions):
        for j in range(bins + 1):
            vegas.edges[d, j] = j / bins
    for i in range(len(vegas.totals)):
        vegas.totals[i] = 0.0


@routine
def begin(vegas: Vegas, points: int) -> int:
    """Lay out the strata for at most `points` points, and return how many there will be."""
    cells, left = 1, 1.0
    for d in range(len(vegas.strata) - 1, -1, -1):
        power = 1.0 if d == 0 else vegas.share[d] / left
        vegas.strata[d] = max(int((0.5 * points / cells) ** power + 1e-9), 1)
        cells *= vegas.strata[d]
        left -= vegas.share[d]
        for j in range(vegas.training.shape[1]):
            vegas.training[d, j] = 0.0
    vegas.totals[_SUM], vegas.totals[_VARIANCE], vegas.totals[_COUNT] = 0.0, 0.0, 2 * cells
    return 2 * cells


@routine
def sample(vegas: Vegas, key: int, start: int) -> None:
    """Draw the iteration's points number `start` to `start + BLOCK`."""
    dimensions, bins = vegas.training.shape
    noise, weights, count = vegas.noise, vegas.weights, vegas.totals[_COUNT]
    for i in range(BLOCK):
        weights[i] = 1.0 / count if start + i < count else 0.0
    stride = 2
    for d in range(dimensions):
        for i in range(0, BLOCK, WIDTH):
            store(noise, i, uniform(key, int(vegas.totals[_DRAWN]) + i))
        vegas.totals[_DRAWN] += BLOCK
        strata, edges, points = vegas.strata[d], vegas.edges[d], vegas.points[d]
        chosen, fractions = vegas.bins[d], vegas.fractions
        per_stride, per_strata, scale = 1.0 / stride, 1.0 / strata, bins / strata
        for i in range(BLOCK):  # in floating point, where division and remainder vectorise
            cell = np.floor((start + i + 0.5) * per_stride)
            position = (cell - strata * np.floor((cell + 0.5) * per_strata) + noise[i]) * scale
            whole = np.floor(position)
            chosen[i], fractions[i] = np.int32(whole), position - whole
        for i in range(BLOCK):
            low = edges[chosen[i]]
            width = edges[chosen[i] + np.uint32(1)] - low
            points[i] = low + fractions[i] * width
            weights[i] *= width * bins
        stride *= strata


@routine
def accumulate(vegas: Vegas, adapt: bool) -> None:
    """Add the block in `vegas.values` to the sums.

    Each value is replaced by that point's contribution to the integral.
    """
    values, integral, variance = vegas.values, 0.0, 0.0
    for i in range(BLOCK):
        values[i] *= vegas.weights[i]
    for i in range(0, BLOCK, 2):
        one, other = np.float64(values[i]), np.float64(values[i + 1])
        integral += one + other
        variance += (one - other) ** 2
    vegas.totals[_SUM] += integral
    vegas.totals[_VARIANCE] += variance
    if adapt:
        for i in range(BLOCK):
            square = np.float64(values[i]) ** 2
            for d in range(len(vegas.strata)):
                vegas.training[d, vegas.bins[d, i]] += square


@inline
def _refine(edges: Array, training: Array, spare: Array, stiffness: float) -> None:
    """Move the edges so that each bin holds an equal share of the smoothed, damped training."""
    bins, norm = len(training), 0.0
    for j in range(bins):
        spare[j] = training[max(j - 1, 0)] + 6.0 * training[j] + training[min(j + 1, bins - 1)]
        norm += spare[j]
    if not 0.0 < norm < math.inf:
        return
    quota = 0.0
    for j in range(bins):
        part = max(spare[j] / norm, 1e-30)
        training[j] = ((part - 1.0) / math.log(part)) ** stiffness
        quota += training[j] / bins
    old, gathered = 0, training[0]
    for j in range(1, bins):
        while gathered < j * quota and old < bins - 1:
            old += 1
            gathered += training[old]
        surplus = (gathered - j * quota) / training[old]
        spare[j] = edges[old + 1] - surplus * (edges[old + 1] - edges[old])
    for j in range(1, bins):
        edges[j] = spare[j]


@routine
def end(vegas: Vegas, keep: bool) -> None:
    """Close an iteration: count it in the estimate if `keep`, or else refine the map with it."""
    totals = vegas.totals
    if keep:
        totals[_KEPT] += 1
        offset = totals[_SUM] - totals[_MEAN]
        totals[_MEAN] += offset / totals[_KEPT]
        totals[_SCATTER] += offset * (totals[_SUM] - totals[_MEAN])
        totals[_VARIANCES] += totals[_VARIANCE]
    else:
        for d in range(len(vegas.strata)):
            _refine(vegas.edges[d], vegas.training[d], vegas.spare, vegas.stiffness)


@inline
def estimate(vegas: Vegas) -> Estimate:
    """The plain mean of the kept iterations, which share one map.

    Weighting them by their estimated variances would favour those that missed a peak.
    """
    totals, kept = vegas.totals, vegas.totals[_KEPT]
    chi2 = totals[_SCATTER] * kept / max(totals[_VARIANCES], 1e-300)
    return Estimate(totals[_MEAN], math.sqrt(totals[_VARIANCES]) / kept, chi2, int(kept) - 1)


_RESET, _BEGIN, _SAMPLE, _ACCUMULATE, _END = range(5)


@Kernel
def vegas_kernel(vegas: Vegas, action: int, key: int, number: int, keep: bool) -> int:
    """Run one of the steps above, so that a loop written in Python can call them."""
    if action == _RESET:
        reset(vegas)
    elif action == _BEGIN:
        return begin(vegas, number)
    elif action == _SAMPLE:
        sample(vegas, key, number)
    elif action == _ACCUMULATE:
        accumulate(vegas, not keep)
    else:
        end(vegas, keep)
    return 0


def vegas_call() -> Call:
    """A call of `vegas_kernel` with the argument types that `integrate` uses."""
    return Call(vegas_kernel, allocate([1.0], 8, 1.0, np.float64), _RESET, 0, 0, False)


def integrate(
    function: Callable[[Array], Array],
    dimensions: int,
    points: int,
    iterations: int,
    warmup: int,
    key: int,
) -> Estimate:
    """Integrate `function` of an array [dimension, point] over the unit cube.

    The map adapts during `warmup` iterations and is then frozen, which keeps the rest unbiased.
    """
    vegas = allocate([1.0] * dimensions, min(max(points // 50, 8), 200), 1.0, np.float64)
    vegas_kernel(vegas, _RESET, key, 0, False)
    for iteration in range(warmup + iterations):
        keep = iteration >= warmup
        for start in range(0, vegas_kernel(vegas, _BEGIN, key, points, keep), BLOCK):
            vegas_kernel(vegas, _SAMPLE, key, start, keep)
            vegas.values[:] = function(vegas.points)
            vegas_kernel(vegas, _ACCUMULATE, key, 0, keep)
        vegas_kernel(vegas, _END, key, 0, keep)
    value, error, chi2, dof = estimate(vegas)
    return Estimate(float(value), float(error), float(chi2), dof)
