"""The highest peak of the survey's density, one event per lane."""

from __future__ import annotations

import math

from ...numerics import quadrature
from ...numerics.control import SKETCH
from ...numerics.jit import inline, routine
from ...numerics.lanes import Real, full, largest, load, maximum, sqrt, where
from ...numerics.maths import exp
from ..proposal.survey import LINE, Survey

_START_SHARE = 0.3  # of a line's smoothing, in the width of the three lines where the climb starts
_LONGEST_STEP = 1.5  # of the climb, in widths of the smoothing, so that it cannot skip a peak
_APART = 0.08  # in log m, some five widths of the smoothing; a nearer line belongs to the same hump
_PROMISING = 0.95  # of the first peak's density; a line this dense may lie on a higher hump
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
    """The log m and the precision of the middle one of the densest three lines."""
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
    """The log m, the precision and the unsmoothed density of the densest line away from `peak`."""
    best, start, sharpness = full(0.0), peak, full(1.0)
    for i in range(work.lines.shape[1]):
        log_mass = load(work.gaussians, (SKETCH.log, i, 0))
        precision = load(work.gaussians, (SKETCH.precision, i, 0))
        width = 0.5 * load(work.lines, (LINE.step, i, 0)) * sqrt(precision)
        density = load(work.gaussians, (SKETCH.height, i, 0)) / width
        higher = (density > best) & (abs(log_mass - peak) > _APART)
        best, start = where(higher, density, best), where(higher, log_mass, start)
        sharpness = where(higher, precision, sharpness)
    return start, sharpness, best * _GAUSSIAN_AREA


@routine
def highest_peak(work: Survey) -> Real:
    """A broad posterior can have a hump at either end, so a second climb may follow the first."""
    start, sharpness = _densest_three(work)
    peak, density = _climb(work, start, sharpness)
    start, sharpness, promise = _densest_apart(work, peak)
    promising = promise > _PROMISING * density
    if largest(where(promising, full(1.0), 0.0)) > 0.0:
        other, its_density = _climb(work, start, sharpness)
        peak = where(promising & (its_density > density), other, peak)
    return exp(peak)
