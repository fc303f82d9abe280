"""Quantiles and peaks from quadrature nodes. Each lane is an independent distribution.

Arrays have the shape [node, lane], and weights sum to one. Nothing is binned, so the results are
smooth functions of the nodes.
"""

from __future__ import annotations

import numpy as np

from .jit import inline, routine
from .lanes import Array, Real, full, load, maximum, sqrt, where
from .maths import clip, exp


def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (0.5 + 0.5 * nodes).astype(np.float32), (0.5 * weights).astype(np.float32)


@routine
def moments(values: Array, weights: Array) -> tuple[Real, Real]:
    """The mean, and the mean absolute deviation from it."""
    mean, deviation = full(0.0), full(0.0)
    for i in range(len(weights)):
        mean += load(weights, (i, 0)) * load(values, (i, 0))
    for i in range(len(weights)):
        deviation += load(weights, (i, 0)) * abs(load(values, (i, 0)) - mean)
    return mean, deviation


@routine
def quantile(
    values: Array, slopes: Array, weights: Array, level: float, guess: Real, scale: Real, steps: int
) -> Real:
    """Newton's method, bracketed, with each node spread evenly over a width of 1/`slopes`."""
    x, low, high = guess, guess - 1e3 * scale, guess + 1e3 * scale
    for _ in range(steps):
        excess, density = full(0.5 - level), full(1e-20)
        for i in range(len(weights)):
            weight, slope = load(weights, (i, 0)), load(slopes, (i, 0))
            ramp = (x - load(values, (i, 0))) * slope
            excess += weight * clip(ramp, -0.5, 0.5)
            density += where(abs(ramp) < 0.5, weight * slope, 0.0)
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        x -= clip(excess / density, -scale, scale)
        x = where((x < low) | (x > high), 0.5 * (low + high), x)
    return x


@routine
def spread(values: Array, slopes: Array, weights: Array, steps: int) -> tuple[Real, Real, Real]:
    """The 16, 50 and 84 % quantiles."""
    mean, deviation = moments(values, weights)
    scale = deviation + 1e-4
    return (
        quantile(values, slopes, weights, 0.16, mean - 1.2 * scale, scale, steps),
        quantile(values, slopes, weights, 0.50, mean, scale, steps + 1),
        quantile(values, slopes, weights, 0.84, mean + 1.2 * scale, scale, steps),
    )


@inline
def _smoothed(logs: Array, variances: Array, weights: Array, x: Real) -> tuple[Real, Real, Real]:
    """The density at log position `x`, with its first and second derivative."""
    density, slope, curvature = full(1e-30), full(0.0), full(0.0)
    for i in range(len(weights)):
        precision = 1.0 / load(variances, (i, 0))
        offset = load(logs, (i, 0)) - x
        pull = offset * precision
        term = load(weights, (i, 0)) * sqrt(precision) * exp(-offset * (0.5 * pull + 1.0))
        density += term
        slope += term * pull
        curvature += term * (pull * pull - precision)
    return density, slope, curvature


@routine
def peak(logs: Array, variances: Array, weights: Array, guess: Real, reach: Real) -> Real:
    """Climb to the maximum of the density per unit x, given log x and a Gaussian for each node.

    Takes and returns log x. No step is longer than `reach`.
    """
    x, low, high = guess, guess - 1e3, guess + 1e3
    for _ in range(7):
        density, slope, curvature = _smoothed(logs, variances, weights, x)
        gradient = slope / density
        bend = maximum(gradient * gradient - curvature / density, 1e-3)
        low, high = where(gradient > 0.0, x, low), where(gradient > 0.0, high, x)
        x += clip(gradient / bend, -reach, reach)
        x = where((x < low) | (x > high), 0.5 * (low + high), x)
    return x


def curve(logs: Array, variances: Array, weights: Array, x: Array) -> Array:
    """The density that `peak` climbs, for the nodes of one lane, up to a factor."""
    pulls = (np.log(x)[:, None] - logs) / np.sqrt(variances)
    return np.asarray(np.exp(-0.5 * pulls**2) @ (weights * np.exp(-logs) / np.sqrt(variances)))
