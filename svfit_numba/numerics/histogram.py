"""Quantiles and peaks of a weighted sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .control import Sketch, steady
from .jit import inline, routine
from .lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    deposit,
    full,
    lane_numbers,
    largest,
    load,
    maximum,
    sqrt,
    store,
    to_floats,
    total,
    where,
)
from .maths import clip, exp

SMOOTHING = 0.015  # a peak is that of the density smoothed with a Gaussian of this relative width
LOG_BIN = 0.0025
MAX_REACH = 400  # bins on either side of a line shape's centre
_LOG_BINS = 8192
# A distribution is narrow if its 16 and 84 % quantiles are closer than this. The usual bins would
# then widen it by over 3 %.
_NARROW = 4 * LOG_BIN
_PLAIN_BINS = 128
_ROUGH_POINTS = 200.0  # the effective sample size that is enough for a first guess of the quantiles
_REACH = round(4 * SMOOTHING / LOG_BIN)
_MARGIN = MAX_REACH + 2 * WIDTH
# The width in bins of a flat window that has as much noise as the smoothing Gaussian.
_KERNEL_BINS = 2 * math.sqrt(math.pi) * SMOOTHING / LOG_BIN
# The half-width of a parabolic window that has the same variance as that Gaussian.
_PARABOLA_REACH = math.sqrt(5) * SMOOTHING

_OFFSETS = np.arange(-_REACH, _REACH + 1) * LOG_BIN
_GAUSSIAN = np.exp(-0.5 * (_OFFSETS / SMOOTHING) ** 2)
_GAUSSIAN = (_GAUSSIAN / _GAUSSIAN.sum() * np.exp(-_OFFSETS)).astype(np.float32)


class Histogram(NamedTuple):
    """Scratch memory. After `log_summary`, `curve` reads the smoothed density from it."""

    pairs: Array  # as `deposit` fills them
    counts: Array
    stages: Array  # float32 bins between zero margins: raw, with the line shape, smoothed
    extent: Array  # the first bin's number, and how many there are


class Spread(NamedTuple):
    low: float  # 16 %
    median: float
    high: float  # 84 %


def allocate() -> Histogram:
    return Histogram(
        aligned(_LOG_BINS, 2, dtype=np.float64),
        aligned(_LOG_BINS, dtype=np.float64),
        aligned(3, _LOG_BINS + 2 * _MARGIN),
        aligned(2, dtype=np.int64),
    )


@routine
def effective_size(weights: Array) -> float:
    """Kish's effective number of points."""
    sums, squares = full(0.0), full(0.0)
    for i in range(0, len(weights), WIDTH):
        weight = load(weights, i)
        sums, squares = sums + weight, squares + weight * weight
    return total(sums) ** 2 / (total(squares) + 1e-300)


@routine
def _fill(
    work: Histogram, values: Array, weights: Array, low: float, width: float, bins: int
) -> None:
    """Share each weight between the two nearest bins, so that results vary smoothly with `values`.

    Values beyond the range go to the outermost bins.
    """
    pairs, counts = work.pairs, work.counts
    for j in range(bins):
        pairs[j, 0], pairs[j, 1] = 0.0, 0.0
    for i in range(0, len(weights), WIDTH):
        position = clip((load(values, i) - (low + 0.5 * width)) * (1.0 / width), 0.0, bins - 1.001)
        deposit(pairs, position, load(weights, i))
    counts[0] = pairs[0, 0] - pairs[0, 1]
    for j in range(1, bins):
        counts[j] = pairs[j, 0] - pairs[j, 1] + pairs[j - 1, 1]


@routine
def _spread(counts: Array, bins: int, low: float, width: float) -> Spread:
    """Turns `counts` into its cumulative sum."""
    running = 0.0
    for j in range(bins):
        running += counts[j]
        counts[j] = running
    return Spread(
        low + width * _position(counts, bins, 0.16 * running),
        low + width * _position(counts, bins, 0.50 * running),
        low + width * _position(counts, bins, 0.84 * running),
    )


@inline
def _position(cumulative: Array, bins: int, target: float) -> float:
    low, high = 0, bins - 1
    while low < high:
        middle = (low + high) >> 1
        if cumulative[middle] < target:
            low = middle + 1
        else:
            high = middle
    before = cumulative[low - 1] if low > 0 else 0.0
    return low + (target - before) / (cumulative[low] - before)


@routine
def _rough_spread(work: Histogram, values: Array, weights: Array) -> Spread:
    norm, moment = full(0.0), full(0.0)
    for i in range(0, len(weights), WIDTH):
        norm += load(weights, i)
        moment += load(weights, i) * load(values, i)
    mean = total(moment) / total(norm)
    moment = full(0.0)
    for i in range(0, len(weights), WIDTH):
        moment += load(weights, i) * abs(load(values, i) - mean)
    # Markov's inequality: at most 1/7 of the weight lies beyond 7 mean deviations.
    reach = 7.0 * total(moment) / total(norm) + 1e-6 * abs(mean) + 1e-12
    width = 2.0 * reach / _PLAIN_BINS
    _fill(work, values, weights, mean - reach, width, _PLAIN_BINS)
    return _spread(work.counts, _PLAIN_BINS, mean - reach, width)


@routine
def _refined(
    values: Array, weights: Array, norm: float, level: float, x: float, width: float
) -> float:
    """Two of Newton's steps, with each point spread evenly over `width`."""
    for _ in range(2):
        below, near = full(0.0), full(0.0)
        for i in range(0, len(weights), WIDTH):
            weight, offset = load(weights, i), x - load(values, i)
            below += weight * clip(offset, -0.5 * width, 0.5 * width)
            near = where(abs(offset) < 0.5 * width, near + weight, near)
        excess = total(below) + (0.5 - level) * norm * width
        x -= min(max(excess / (total(near) + 1e-9 * norm), -width), width)
    return x


@routine
def spread(
    work: Histogram, values: Array, weights: Array, effective: float, median_only: bool
) -> Spread:
    """The 16, 50 and 84 % quantiles of weighted `values`, which must be finite.

    The length of `weights` must be a multiple of `WIDTH`. Filling a histogram is slow, so only the
    last points go into one, for a first guess. All points are then used to refine it.
    """
    count, sums = len(weights), full(0.0)
    for i in range(0, count, WIDTH):
        sums += load(weights, i)
    some, norm = count // 8 // WIDTH * WIDTH + WIDTH * (count < 8 * WIDTH), total(sums)
    while some < count and some * effective < _ROUGH_POINTS * count:
        some = min(2 * some, count)
    low, median, high = _rough_spread(work, values[count - some : count], weights[count - some :])
    share = 1.4 / count**0.25  # of the gap to the next quantile: 0.18 for 4,096 points
    below, above = share * (median - low) + 1e-12, share * (high - median) + 1e-12
    median = _refined(values, weights, norm, 0.5, median, min(below, above))
    if not median_only:
        low = _refined(values, weights, norm, 0.16, low, below)
        high = _refined(values, weights, norm, 0.84, high, above)
    return Spread(low, median, high)


@routine
def _convolve(source: Array, taps: Array, target: Array, bins: int) -> None:
    reach = len(taps) // 2
    for j in range(_MARGIN - reach, _MARGIN):
        source[j] = 0.0
    for j in range(_MARGIN + bins, _MARGIN + bins + reach + WIDTH):
        source[j] = 0.0
    for j in range(_MARGIN, _MARGIN + bins, WIDTH):
        value = full(0.0)
        for k in range(len(taps)):
            value += taps[k] * load(source, j + k - reach)
        store(target, j, value)


@inline
def _per_unit(smoothed: Array, bins: int) -> float:
    """Turn `smoothed` from per log x into per x. Returns the highest bin's count before that."""
    highest = full(0.0)
    for j in range(0, bins + WIDTH, WIDTH):
        at = to_floats(lane_numbers(j))
        counts = where(at < bins, load(smoothed, _MARGIN + j), 0.0)
        store(smoothed, _MARGIN + j, counts * exp(-LOG_BIN * at))
        highest = maximum(counts, highest)
    return largest(highest)


@routine
def _peak(smoothed: Array, bins: int) -> float:
    """The bin position of the maximum."""
    best, best_at = full(0.0), full(1.0)
    for j in range(0, bins, WIDTH):
        at, density = to_floats(lane_numbers(j)), load(smoothed, _MARGIN + j)
        higher = (density > best) & (at > 0.0) & (at < bins - 1)
        best, best_at = where(higher, density, best), where(higher, at, best_at)
    top = int(largest(where(best == largest(best), best_at, 0.0)))
    left, centre, right = smoothed[_MARGIN + top - 1 : _MARGIN + top + 2]
    curvature = 2.0 * centre - left - right
    return top + (0.5 * (right - left) / curvature if curvature > abs(right - left) else 0.0)


@routine
def log_summary(
    work: Histogram, logs: Array, weights: Array, line_shape: Array, sketch: Sketch
) -> tuple[float, Spread, float]:
    """The peak of the density per unit x, the quantiles, and the height of that peak.

    The sample holds log x, and is first convolved with `line_shape`, given in bins of `LOG_BIN`.
    """
    top = full(0.0)
    for i in range(0, len(weights), WIDTH):
        top = maximum(load(weights, i), top)
    negligible = 1e-6 * largest(top)
    below, above = full(-1e3), full(-1e3)
    for i in range(0, len(weights), WIDTH):
        counted = load(weights, i) > negligible
        below = maximum(where(counted, -load(logs, i), -1e3), below)
        above = maximum(where(counted, load(logs, i), -1e3), above)
    border = len(line_shape) // 2 + _REACH
    start = math.floor(-largest(below) / LOG_BIN) - border
    bins = max(min(math.ceil(largest(above) / LOG_BIN) + border - start, _LOG_BINS), 3)
    low = start * LOG_BIN
    work.extent[0], work.extent[1] = start, bins

    _fill(work, logs, weights, low, LOG_BIN, bins)
    counts, shaped, smoothed = work.counts, work.stages[0], work.stages[2]
    for j in range(bins):
        shaped[_MARGIN + j] = counts[j]
    if len(line_shape) > 1:
        _convolve(shaped, line_shape, work.stages[1], bins)
        shaped = work.stages[1]
        for j in range(bins):
            counts[j] = shaped[_MARGIN + j]
    _convolve(shaped, _GAUSSIAN, smoothed, bins)
    q16, q50, q84 = _spread(counts, bins, low, LOG_BIN)
    if q84 - q16 < _NARROW and len(line_shape) <= 1:
        q16, q50, q84 = spread(work, logs, weights, 0.0, False)
        _fill(work, logs, weights, low, LOG_BIN, bins)  # for `quantile_slope`
        _spread(counts, bins, low, LOG_BIN)
    share = _per_unit(smoothed, bins) / counts[bins - 1] * _KERNEL_BINS
    if sketch.noise2 > 0.0:
        density = smoothed[_MARGIN : _MARGIN + bins]
        steady(density, work.stages[1], low + 0.5 * LOG_BIN, LOG_BIN, share, sketch)
    position = _peak(smoothed, bins)
    peak = math.exp(low + (position + 0.5) * LOG_BIN)
    height = shaped[_MARGIN + int(position + 0.5)] / (LOG_BIN * peak)
    return peak, Spread(math.exp(q16), math.exp(q50), math.exp(q84)), height


@routine
def points_near(logs: Array, weights: Array, x: float) -> float:
    """The effective number of points that contribute to the smoothed density at x."""
    sums, squares = full(0.0), full(0.0)
    for i in range(0, len(weights), WIDTH):
        offset = (load(logs, i) - math.log(x)) * (1.0 / _PARABOLA_REACH)
        weight = load(weights, i) * maximum(1.0 - offset * offset, 0.0)
        sums, squares = sums + weight, squares + weight * weight
    return total(sums) ** 2 / (total(squares) + 1e-300)


@routine
def quantile_slope(work: Histogram, level: float) -> float:
    """How fast a quantile of the last `log_summary` moves with its level: d log x / d level.

    It is averaged over the levels within 0.02 of the given one.
    """
    bins = work.extent[1]
    whole = work.counts[bins - 1]
    below = _position(work.counts, bins, (level - 0.02) * whole)
    return (_position(work.counts, bins, (level + 0.02) * whole) - below) * (LOG_BIN / 0.04)


@routine
def rival(work: Histogram, peak: float, noise: float) -> float:
    """How far noise could have moved the peak of the last `log_summary`, in log x.

    That is the distance to the farthest place where the density is within the given relative noise
    of its maximum.
    """
    start, bins = work.extent[0], work.extent[1]
    density = work.stages[2, _MARGIN:][:bins]
    top = int(min(max(math.log(peak) / LOG_BIN - start, 0.0), bins - 1.0))
    level, farthest = max(density[top] * (1.0 - noise), 0.0), full(0.0)
    for j in range(0, bins, WIDTH):
        distance = abs(to_floats(lane_numbers(j)) - top)
        farthest = where(load(density, j) > level, maximum(distance, farthest), farthest)
    return largest(farthest) * LOG_BIN


def curve(work: Histogram) -> tuple[Array, Array]:
    """x and the smoothed density per unit x, up to a factor, of the last `log_summary`."""
    start, bins = work.extent
    return np.exp((start + 0.5 + np.arange(bins)) * LOG_BIN), work.stages[2, _MARGIN:][:bins].copy()


@inline
def error_about(centre: Real, low: Real, high: Real) -> Real:
    """The SVfit authors' uncertainty: the r.m.s. distance to the 16 % and 84 % quantiles."""
    return sqrt(0.5 * ((high - centre) * (high - centre) + (centre - low) * (centre - low)))
