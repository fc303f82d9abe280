"""Find the highest peak of the survey's density of the mass. Each lane holds one event.

The density is a sum of Gaussians in log m, one for each line of the survey. We start at the line
where it is highest, and climb from there to the maximum.
"""

from __future__ import annotations

import math

from ...numerics import quadrature
from ...numerics.control import SKETCH
from ...numerics.jit import inline, routine
from ...numerics.lanes import Real, full, largest, load, maximum, sqrt, where
from ...numerics.maths import exp
from ..estimates import FLAT_DEPTH, FLAT_REACH
from ..proposal.survey import LINE, Survey

# To compare lines as starting points, a line's weight is divided by a width. This share of its
# Gaussian's variance is added to the square of that width.
_START_SHARE = 0.3
# The longest step of the climb, in widths of the starting line's Gaussian. It is short enough that
# no peak is stepped over.
_LONGEST_STEP = 1.5
# A distant line with this share of the first peak's density may lie on a higher peak, so a second
# climb starts there.
_PROMISING = 0.95
_GAUSSIAN_AREA = math.sqrt(2.0 * math.pi)


@inline
def _climb(work: Survey, start: Real, precision: Real) -> tuple[Real, Real]:
    gaussians = work.gaussians
    return quadrature.peak(
        gaussians[SKETCH.log],
        gaussians[SKETCH.precision],
        gaussians[SKETCH.height],
        start,
        _LONGEST_STEP / sqrt(precision),
    )


@inline
def _densest_three(work: Survey) -> tuple[Real, Real]:
    """Where to start: the middle one of the three adjacent lines with the highest density.

    Returns its log m, and one over the variance of its Gaussian.
    """
    weights, best, start, sharpness = work.lines[LINE.weight], full(0.0), full(0.0), full(1.0)
    for i in range(work.lines.shape[1]):
        weight, precision = load(weights, (i, 0)), load(work.gaussians, (SKETCH.precision, i, 0))
        nearby = (
            weight
            + load(weights, (max(i - 1, 0), 0))
            + load(weights, (min(i + 1, len(weights) - 1), 0))
        )
        step = 0.5 * load(work.lines, (LINE.step, i, 0))
        height = load(work.gaussians, (SKETCH.height, i, 0))
        density = nearby * height / (weight * sqrt(step * step * precision + _START_SHARE))
        higher, best = density > best, maximum(density, best)
        start = where(higher, load(work.gaussians, (SKETCH.log, i, 0)), start)
        sharpness = where(higher, precision, sharpness)
    return start, sharpness


@inline
def _densest_apart(work: Survey, peak: Real) -> tuple[Real, Real, Real]:
    """The line with the highest density among those that are far from `peak`.

    Returns its log m, one over the variance of its Gaussian, and its density before smoothing.
    """
    best, start, sharpness = full(0.0), peak, full(1.0)
    for i in range(work.lines.shape[1]):
        log_mass = load(work.gaussians, (SKETCH.log, i, 0))
        precision = load(work.gaussians, (SKETCH.precision, i, 0))
        width = 0.5 * load(work.lines, (LINE.step, i, 0)) * sqrt(precision)
        density = load(work.gaussians, (SKETCH.height, i, 0)) / width
        higher = (density > best) & (abs(log_mass - peak) > FLAT_REACH)
        best, start = where(higher, density, best), where(higher, log_mass, start)
        sharpness = where(higher, precision, sharpness)
    return start, sharpness, best * _GAUSSIAN_AREA


@routine
def highest_peak(work: Survey) -> tuple[Real, Real]:
    """The peak, and a number that is positive if the top is flat.

    A broad posterior can have a hump at either end, so a second climb may follow the first.
    """
    start, sharpness = _densest_three(work)
    peak, density = _climb(work, start, sharpness)
    start, sharpness, rival = _densest_apart(work, peak)
    promising = rival > _PROMISING * density
    if largest(where(promising, full(1.0), 0.0)) > 0.0:
        other, its_density = _climb(work, start, sharpness)
        higher = promising & (its_density > density)
        peak, density = where(higher, other, peak), where(higher, its_density, density)
        rival = _densest_apart(work, peak)[2]
    return exp(peak), rival - (1.0 - FLAT_DEPTH) * density
