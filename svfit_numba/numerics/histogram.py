"""Quantiles and peaks of a weighted sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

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
_PLAIN_BINS = 256
_REACH = round(4 * SMOOTHING / LOG_BIN)
_MARGIN = MAX_REACH + WIDTH

_OFFSETS = np.arange(-_REACH, _REACH + 1) * LOG_BIN
_GAUSSIAN = np.exp(-0.5 * (_OFFSETS / SMOOTHING) ** 2)
_GAUSSIAN = (_GAUSSIAN / _GAUSSIAN.sum() * np.exp(-_OFFSETS)).astype(np.float32)


class Histogram(NamedTuple):
    """Scratch memory. After `log_summary`, `curve` reads the smoothed density from it."""

    pairs: Array  # as `deposit` fills them
    counts: Array
    rows: Array  # float32 bins between zero margins: raw, with the line shape, smoothed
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
def spread(work: Histogram, values: Array, weights: Array) -> Spread:
    """The central quantiles of finite `values`, for a whole number of lanes of `weights`."""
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


@routine
def _peak(smoothed: Array, bins: int) -> float:
    """Turns `smoothed` from per log x into per x, and returns the bin position of its maximum."""
    best, best_at = full(0.0), full(1.0)
    for j in range(0, bins, WIDTH):
        at = to_floats(lane_numbers(j))
        density = load(smoothed, _MARGIN + j) * exp(-LOG_BIN * at)
        store(smoothed, _MARGIN + j, density)
        higher = (density > best) & (at > 0.0) & (at < bins - 1)
        best, best_at = where(higher, density, best), where(higher, at, best_at)
    top = int(largest(where(best == largest(best), best_at, 0.0)))
    left, centre, right = smoothed[_MARGIN + top - 1 : _MARGIN + top + 2]
    curvature = 2.0 * centre - left - right
    return top + (0.5 * (right - left) / curvature if curvature > abs(right - left) else 0.0)


@routine
def log_summary(
    work: Histogram, logs: Array, weights: Array, line_shape: Array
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
    counts, shaped, smoothed = work.counts, work.rows[0], work.rows[2]
    for j in range(bins):
        shaped[_MARGIN + j] = counts[j]
    if len(line_shape) > 1:
        _convolve(shaped, line_shape, work.rows[1], bins)
        shaped = work.rows[1]
        for j in range(bins):
            counts[j] = shaped[_MARGIN + j]
    _convolve(shaped, _GAUSSIAN, smoothed, bins)
    position = _peak(smoothed, bins)
    peak = math.exp(low + (position + 0.5) * LOG_BIN)
    height = shaped[_MARGIN + int(position + 0.5)] / (LOG_BIN * peak)
    q16, q50, q84 = _spread(counts, bins, low, LOG_BIN)
    return peak, Spread(math.exp(q16), math.exp(q50), math.exp(q84)), height


def curve(work: Histogram) -> tuple[Array, Array]:
    """x and the smoothed density per unit x, up to a factor, of the last `log_summary`."""
    start, bins = work.extent
    return np.exp((start + 0.5 + np.arange(bins)) * LOG_BIN), work.rows[2, _MARGIN:][:bins].copy()


@inline
def error_about(centre: Real, low: Real, high: Real) -> Real:
    """The SVfit authors' uncertainty: the r.m.s. distance to the 16 % and 84 % quantiles."""
    return sqrt(0.5 * ((high - centre) * (high - centre) + (centre - low) * (centre - low)))
