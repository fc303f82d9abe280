"""Quantiles and peaks from quadrature nodes. Each lane is an independent distribution.

Arrays have the shape [node, lane], and weights sum to one. Nothing is binned, so the results are
smooth functions of the nodes.
"""

from __future__ import annotations

import numpy as np

from .jit import routine
from .lanes import Array, Real, full, load, maximum, where
from .maths import clip, rough_exp

_ORDERED_STEPS = 3
_CLIMB_STEPS = 5  # from the densest node; more do not bring the peaks closer to the true ones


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
        excess, density = full(0.5 - level), full(1e-20)
        for i in range(len(weights)):
            weight, inverse = load(weights, (i, 0)), load(inverse_widths, (i, 0))
            ramp = (x - load(values, (i, 0))) * inverse
            share = clip(ramp, -0.5, 0.5)
            excess += weight * share
            density += weight * where(share == ramp, inverse, 0.0)
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        x -= clip(excess / density, -scale, scale)
        x = where((x < low) | (x > high), 0.5 * (low + high), x)
    return x


@routine
def spread(
    values: Array, inverse_widths: Array, weights: Array, steps: int
) -> tuple[Real, Real, Real]:
    """The 16, 50 and 84 % quantiles."""
    mean, deviation = moments(values, weights)
    scale = deviation + 1e-4
    return (
        quantile(values, inverse_widths, weights, 0.16, mean - 1.2 * scale, scale, steps),
        quantile(values, inverse_widths, weights, 0.50, mean, scale, steps),
        quantile(values, inverse_widths, weights, 0.84, mean + 1.2 * scale, scale, steps),
    )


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
