"""Quantiles and peaks from quadrature nodes. Each lane is an independent distribution.

Arrays have the shape [node, lane], and weights sum to one. Nothing is binned, so the results are
smooth functions of the nodes.
"""

from __future__ import annotations

import numpy as np

from .jit import inline, routine
from .lanes import Array, Real, full, largest, load, maximum, minimum, where
from .maths import clip, rough_exp

_ORDERED_STEPS = 3
_MOST_STEPS = 12  # the most steps in the search for a quantile; enough for bisection alone
# The search stops once the cumulative weight is this close to the wanted level. One more Newton
# step then gives the quantile to a few per cent of the distribution's width.
_NEAR = 0.04
_GAP = 1.25  # from a Gaussian's median to its 84 % quantile, in mean absolute deviations
_LONG_SIDE = (
    0.3  # skew widens one gap by this share of what it takes off the other, in a log-normal
)
# The longest step of the search, as a share of that distance. It keeps the search on its own side
# of the median.
_STRIDE = 0.7
_CLIMB_STEPS = 5  # steps of the climb to a peak; more do not bring it closer to the true one


def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (0.5 + 0.5 * nodes).astype(np.float32), (0.5 * weights).astype(np.float32)


def midpoints(order: int) -> tuple[Array, Array]:
    """Less exact than `gauss_legendre`, but its even cells suit quantiles."""
    return (np.arange(order, dtype=np.float32) + 0.5) / order, np.full(order, 1 / order, np.float32)


@routine
def moments(values: Array, weights: Array) -> tuple[Real, Real]:
    """The mean, and the mean absolute deviation from it. The weights may have any sum."""
    norm, mean, deviation = full(0.0), full(0.0), full(0.0)
    for i in range(len(weights)):
        norm += load(weights, (i, 0))
        mean += load(weights, (i, 0)) * load(values, (i, 0))
    mean = mean / norm
    for i in range(len(weights)):
        deviation += load(weights, (i, 0)) * abs(load(values, (i, 0)) - mean)
    return mean, deviation / norm


@routine
def cell_quantile(widths: Array, weights: Array, level: float) -> Real:
    """For cells that follow each other without gaps: the distance from the first one's start."""
    rest, distance = full(level), full(0.0)
    for i in range(len(weights)):
        weight = load(weights, (i, 0))
        distance += load(widths, (i, 0)) * clip(rest / weight, 0.0, 1.0)
        rest -= weight
    return distance


@inline
def _excess(
    values: Array, inverse_widths: Array, weights: Array, level: float, x: Real
) -> tuple[Real, Real]:
    """The weight below x less `level`, and the density at x."""
    excess, density = full(0.5 - level), full(1e-20)
    for i in range(len(weights)):
        weight, inverse = load(weights, (i, 0)), load(inverse_widths, (i, 0))
        ramp = (x - load(values, (i, 0))) * inverse
        share = clip(ramp, -0.5, 0.5)
        excess += weight * share
        density += weight * where(share == ramp, inverse, 0.0)
    return excess, density


@routine
def quantile(
    values: Array,
    inverse_widths: Array,
    weights: Array,
    level: float,
    guess: Real,
    scale: Real,
    steps: int,
) -> Real:
    """Newton's method, bracketed, with each node spread evenly over its width."""
    x, low, high = guess, guess - 1e3 * scale, guess + 1e3 * scale
    for _ in range(steps):
        excess, density = _excess(values, inverse_widths, weights, level, x)
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        x -= clip(excess / density, -scale, scale)
        x = where((x < low) | (x > high), 0.5 * (low + high), x)
    return x


@routine
def _converged_quantile(
    values: Array, inverse_widths: Array, weights: Array, level: float, x: Real, scale: Real
) -> Real:
    """As `quantile`, until every lane is near. A lane that is done keeps its value."""
    low, high, going = x - 1e3 * scale, x + 1e3 * scale, full(1.0)
    for _ in range(_MOST_STEPS):
        excess, density = _excess(values, inverse_widths, weights, level, x)
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        step = clip(excess / density, -scale, scale)
        beyond = x - 1.01 * step  # or two longest steps could go to and fro
        better = where((beyond < low) | (beyond > high), 0.5 * (low + high), x - step)
        x = where(going > 0.0, better, x)
        going = where((abs(excess) > _NEAR) | (abs(step) > 0.5 * scale), going, 0.0)
        if largest(going) == 0.0:
            break
    return x


@routine
def spread(values: Array, inverse_widths: Array, weights: Array) -> tuple[Real, Real, Real]:
    """The 16, 50 and 84 % quantiles, also of a distribution with a sharp edge and a long tail."""
    mean, deviation = moments(values, weights)
    cell = 1.0 / load(inverse_widths, (len(weights) // 2, 0))
    scale = maximum(deviation, 0.25 * cell) + 1e-4
    median = _converged_quantile(values, inverse_widths, weights, 0.5, mean, scale)
    skew = clip((mean - median) / scale, -0.9, 0.9)
    below = _GAP * scale * (1.0 + minimum(-skew, -_LONG_SIDE * skew))
    above = _GAP * scale * (1.0 + minimum(skew, _LONG_SIDE * skew))
    low = _converged_quantile(
        values, inverse_widths, weights, 0.16, median - below, _STRIDE * below
    )
    high = _converged_quantile(
        values, inverse_widths, weights, 0.84, median + above, _STRIDE * above
    )
    return low, median, high


@routine
def ordered_spread(values: Array, inverse_widths: Array, weights: Array) -> tuple[Real, Real, Real]:
    """`spread` for rising values. It starts next to each quantile, so no tail can mislead it."""
    before, below = load(values, (0, 0)), 0.5 * load(weights, (0, 0))
    low, median, high = before, before, before
    for i in range(1, len(weights)):
        gap = 0.5 * (load(weights, (i - 1, 0)) + load(weights, (i, 0)))
        rise, over = load(values, (i, 0)) - before, 1.0 / gap
        low += rise * clip((0.16 - below) * over, 0.0, 1.0)
        median += rise * clip((0.50 - below) * over, 0.0, 1.0)
        high += rise * clip((0.84 - below) * over, 0.0, 1.0)
        before, below = load(values, (i, 0)), below + gap
    scale = 0.5 * abs(high - low) + 0.25 / load(inverse_widths, (len(weights) // 2, 0))
    return (
        quantile(values, inverse_widths, weights, 0.16, low, scale, _ORDERED_STEPS),
        quantile(values, inverse_widths, weights, 0.50, median, scale, _ORDERED_STEPS),
        quantile(values, inverse_widths, weights, 0.84, high, scale, _ORDERED_STEPS),
    )


@routine
def peak(
    logs: Array, precisions: Array, heights: Array, guess: Real, reach: Real
) -> tuple[Real, Real]:
    """Climb to a maximum of a sum of Gaussians in log x. No step is longer than `reach`.

    Returns its place, and the density before the last step.
    """
    x, low, high, density = guess, guess - 1e3, guess + 1e3, full(0.0)
    for _ in range(_CLIMB_STEPS):
        density, slope, curvature = full(1e-30), full(0.0), full(0.0)
        for i in range(len(heights)):
            precision, offset = load(precisions, (i, 0)), load(logs, (i, 0)) - x
            pull = offset * precision
            term = load(heights, (i, 0)) * rough_exp(maximum(-0.5 * offset * pull, -30.0))
            density += term
            slope += term * pull
            curvature += term * (pull * pull - precision)
        gradient = slope / density
        bend = maximum(gradient * gradient - curvature / density, 1e-3)
        low, high = where(gradient > 0.0, x, low), where(gradient > 0.0, high, x)
        step = clip(gradient / bend, -reach, reach)
        beyond = x + 1.01 * step  # or two longest steps could go to and fro across a flat top
        x = where((beyond < low) | (beyond > high), 0.5 * (low + high), x + step)
    return x, density


def curve(logs: Array, precisions: Array, heights: Array, x: Array) -> Array:
    """The density that `peak` climbs, for the nodes of one lane."""
    return np.asarray(np.exp(-0.5 * (np.log(x)[:, None] - logs) ** 2 * precisions) @ heights)
