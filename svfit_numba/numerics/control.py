"""Reduce the noise near the peak of a sampled density, with a control variate.

If a density has a flat top, a little sampling noise moves its peak far. The *sketch* is an
approximation of the same density that has no noise: a sum of Gaussians from quadrature. It has the
right fine structure, though perhaps not the right slope or curvature. So it is multiplied by the
parabola that makes it match the sample best, and the sampled density is shrunk towards that product
(James and Stein, 1961). The shrinking is complete if the two differ by no more than noise, and
slight if they differ by much more. With more points the noise falls, and the result is the sampled
density again.
"""

from __future__ import annotations

from typing import NamedTuple

from .jit import inline, routine
from .lanes import (
    WIDTH,
    Array,
    Real,
    full,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    numbered,
    store,
    to_floats,
    total,
    where,
)
from .maths import clip, rough_exp

SKETCH = numbered("log", "precision", "height")
# Shrinking starts where the density is _EDGE times its maximum, and has its full strength from
# _CORE times the maximum upwards.
_EDGE, _CORE = 0.5, 0.75
_REACH2 = 25.0  # a Gaussian is left out beyond five of its widths


class Sketch(NamedTuple):
    gaussians: Array  # [SKETCH, index]
    shift: float  # added to the Gaussians' centres, which are logarithms
    noise2: float  # the relative variance of the sample's total weight; zero turns the sketch off


@inline
def _sketched(sketch: Sketch, logs: Real, middle: float, half_range: float) -> Real:
    density, gaussians = full(1e-30), sketch.gaussians
    for i in range(gaussians.shape[1]):
        centre, precision = gaussians[SKETCH.log, i] + sketch.shift, gaussians[SKETCH.precision, i]
        if max(abs(centre - middle) - half_range, 0.0) ** 2 * precision < _REACH2:
            offset = logs - centre
            exponent = maximum(offset * offset * (-0.5 * precision), -30.0)
            density += rough_exp(exponent) * gaussians[SKETCH.height, i]
    return density


@inline
def _strength(density: Real, top: float) -> Real:
    return clip((density * (1.0 / top) - _EDGE) * (1.0 / (_CORE - _EDGE)), 0.0, 1.0)


@routine
def steady(
    density: Array, scratch: Array, first_log: float, step: float, share: float, sketch: Sketch
) -> None:
    """Shrink the top of `density` towards the sketch, in place.

    `density` is given at equal steps of log x, and must be followed by `WIDTH` zeros. `share` is
    the fraction of the sample that contributes to one smoothed value at the peak.
    """
    best = full(0.0)
    for j in range(0, len(density), WIDTH):
        best = maximum(load(density, j), best)
    top, start, stop = largest(best), 0, len(density)
    while start < stop and density[start] <= _EDGE * top:
        start += 1
    while stop > start and density[stop - 1] <= _EDGE * top:
        stop -= 1
    middle, scale = 0.5 * (start + stop), 2.0 / max(stop - start, 1)

    # Least squares for the ratio of the two densities, as 1, x and x^2 with x from -1 to 1.
    s0, s1, s2, s3, s4 = full(0.0), full(0.0), full(0.0), full(0.0), full(0.0)
    r0, r1, r2, rr = full(0.0), full(0.0), full(0.0), full(0.0)
    origin = 0.0
    for j in range(start, stop, WIDTH):
        at, half = to_floats(lane_numbers(j)), 0.5 * WIDTH * step
        sketched = _sketched(sketch, first_log + step * at, first_log + step * j + half, half)
        store(scratch, j, sketched)
        weight, x = _strength(load(density, j), top), (at - middle) * scale
        ratio = where(weight > 0.0, minimum(load(density, j) / sketched, 1e15), 0.0)
        origin = origin or total(weight * ratio) / total(weight)
        ratio, wx, wxx = ratio * (1.0 / origin) - 1.0, weight * x, weight * x * x
        s0, s1, s2, s3, s4 = s0 + weight, s1 + wx, s2 + wxx, s3 + wxx * x, s4 + wxx * x * x
        r0, r1, r2 = r0 + weight * ratio, r1 + wx * ratio, r2 + wxx * ratio
        rr += weight * ratio * ratio
    n = total(s0)
    mean1, mean2, mean = total(s1) / n, total(s2) / n, total(r0) / n
    xx, xq, qq = total(s2) - n * mean1**2, total(s3) - n * mean1 * mean2, total(s4) - n * mean2**2
    xr, qr = total(r1) - n * mean1 * mean, total(r2) - n * mean2 * mean
    determinant = xx * qq - xq * xq
    slope, bend = (xr * qq - qr * xq) / determinant, (qr * xx - xr * xq) / determinant
    unexplained = (total(rr) - n * mean**2 - slope * xr - bend * qr) / n / (1.0 + mean) ** 2
    shrinking = min(sketch.noise2 / share / max(unexplained, 1e-12), 1.0)
    if not (determinant > 0.0 and shrinking > 0.0 and abs(slope) + abs(bend) < 1.0 + mean):
        return  # the sketch is too far off to help
    for j in range(start, stop, WIDTH):
        sampled, x = load(density, j), (to_floats(lane_numbers(j)) - middle) * scale
        ratio = (x - mean1) * slope + (x * x - mean2) * bend + (1.0 + mean)
        pull = _strength(sampled, top) * shrinking
        store(density, j, sampled + pull * (load(scratch, j) * ratio * origin - sampled))
