"""From an event's weighted points to the result fields."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics import histogram
from ..numerics.histogram import Histogram, error_about
from ..numerics.jit import inline, routine
from ..numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    first,
    full,
    load,
    maximum,
    sqrt,
    store,
    total,
)
from ..numerics.maths import arcsinh, log
from ..physics.kinematics import Momentum, transverse_mass2
from . import tables as t
from .integrand import LOG_MASS, POINT_ROWS, TAU1, TAU2
from .pair import Pair, parent_mass2, visible_mass


class Sample(NamedTuple):
    """Memory for one event's points."""

    points: Array
    derived: Array
    histogram: Histogram


def allocate(capacity: int) -> Sample:
    columns = capacity + 3 * WIDTH  # keeps the rows from sharing cache sets
    return Sample(aligned(POINT_ROWS, columns), aligned(2, columns), histogram.allocate())


@inline
def _tau(points: Array, row: int, slot: int) -> Momentum:
    return Momentum(
        load(points, (row, slot)),
        load(points, (row + 1, slot)),
        load(points, (row + 2, slot)),
        load(points, (row + 3, slot)),
    )


@inline
def circular_error(resultant: Real) -> Real:
    """The circular standard deviation, from the length of the mean unit vector."""
    return sqrt(maximum(-2.0 * log(resultant), 0.0))


@routine
def _summarise_tau(sample: Sample, weights: Array, row: int, out: Array) -> None:
    """The median pT, and the mean direction."""
    x, y, z = full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        tau = _tau(sample.points, row, slot)
        share = load(weights, slot) / tau.energy
        x, y, z = x + share * tau.px, y + share * tau.py, z + share * tau.pz
        store(sample.derived, (0, slot), 0.5 * log(tau.px * tau.px + tau.py * tau.py))
    out[0] = math.exp(histogram.spread(sample.histogram, sample.derived[0], weights).median)
    px, py, pz = total(x), total(y), total(z)
    out[1], out[2] = math.asinh(pz / math.hypot(px, py)), math.atan2(py, px)


@routine
def _summarise_pair(sample: Sample, weights: Array, out: Array) -> None:
    norm, x, y = full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        one, two = _tau(sample.points, TAU1, slot), _tau(sample.points, TAU2, slot)
        px, py, weight = one.px + two.px, one.py + two.py, load(weights, slot)
        pt = sqrt(px * px + py * py + 1e-12)
        over = 1.0 / pt
        norm, x, y = norm + weight, x + weight * px * over, y + weight * py * over
        store(sample.derived, (0, slot), pt)
        store(sample.derived, (1, slot), arcsinh((one.pz + two.pz) * over))
    for row, field in enumerate((t.OUT_PT, t.OUT_ETA)):
        low, median, high = histogram.spread(sample.histogram, sample.derived[row], weights)
        out[field], out[field + 1] = median, error_about(median, low, high)
    cos, sin = total(x) / total(norm), total(y) / total(norm)
    out[t.OUT_PHI], out[t.OUT_PHI + 1] = math.atan2(sin, cos), circular_error(math.hypot(cos, sin))


@routine
def _summarise_mt(
    sample: Sample, weights: Array, masses2: tuple[Real, Real], sharp: Array, out: Array
) -> None:
    for slot in range(0, len(weights), WIDTH):
        one, two = _tau(sample.points, TAU1, slot), _tau(sample.points, TAU2, slot)
        store(
            sample.derived, (0, slot), 0.5 * log(transverse_mass2(one, masses2[0], two, masses2[1]))
        )
    peak, spread, _ = histogram.log_summary(sample.histogram, sample.derived[0], weights, sharp)
    out[t.OUT_MT], out[t.OUT_MT + 1] = peak, error_about(peak, spread.low, spread.high)


@inline
def summarise(
    pair: Pair,
    sample: Sample,
    weights: Array,
    subset: int,
    line_shape: Array,
    mass_only: bool,
    out: Array,
) -> float:
    """Fill `out`, one event's column, and return the height of the mass peak.

    The single taus make do with the first `subset` points.
    """
    out[t.OUT_VISIBLE] = first(visible_mass(pair))
    if not mass_only:
        _summarise_tau(sample, weights[:subset], TAU1, out[t.OUT_TAU1 :])
        _summarise_tau(sample, weights[:subset], TAU2, out[t.OUT_TAU2 :])
        _summarise_pair(sample, weights, out)
        masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
        _summarise_mt(sample, weights, masses2, line_shape[:0], out)
    peak, spread, height = histogram.log_summary(
        sample.histogram, sample.points[LOG_MASS], weights, line_shape
    )
    out[t.OUT_MASS], out[t.OUT_MASS + 1] = peak, error_about(peak, spread.low, spread.high)
    for i in range(3):
        out[t.OUT_QUANTILES + i] = spread[i]
    return height
