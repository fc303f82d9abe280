"""Turn an event's weighted points into the output fields: peaks, quantiles and errors."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._status import Status
from ..numerics import histogram
from ..numerics.control import Sketch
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
    numbered,
    sqrt,
    store,
    total,
)
from ..numerics.maths import arcsinh, log
from ..physics.kinematics import Momentum, transverse_mass2
from .cube import Point
from .pair import Pair, parent_mass2, visible_mass
from .rows import ONE, OUT, TWO

# A result is flagged NOT_CONVERGED if the relative error of the mass's 16 or 84 % quantile is above
# this. A quantile that is off by twice as much counts as a wrong result.
TAIL_LIMIT = 0.025
# A result is flagged FLAT_TOP if the density comes within the share FLAT_DEPTH of its maximum at a
# distance of more than FLAT_REACH from the peak, in log m. That distance is about five widths of
# the smoothing. Anything nearer is part of the same peak.
FLAT_DEPTH, FLAT_REACH = 0.02, 0.08
_MOMENTUM = numbered(*Momentum._fields)


class Sample(NamedTuple):
    """The arrays that hold one event's points."""

    taus: Array  # [side, component, slot]
    log_mass: Array
    derived: Array  # two rows for whatever is being summarised
    histogram: Histogram


def allocate(capacity: int) -> Sample:
    # The padding keeps rows from competing for the same sets of the CPU's cache.
    columns = capacity + 3 * WIDTH
    taus = aligned(2, _MOMENTUM.count, columns)
    return Sample(taus, aligned(columns), aligned(2, columns), histogram.allocate())


@inline
def keep(sample: Sample, slot: int, point: Point) -> None:
    for side, tau in ((ONE, point.one.tau), (TWO, point.two.tau)):
        store(sample.taus, (side, _MOMENTUM.px, slot), tau.px)
        store(sample.taus, (side, _MOMENTUM.py, slot), tau.py)
        store(sample.taus, (side, _MOMENTUM.pz, slot), tau.pz)
        store(sample.taus, (side, _MOMENTUM.energy, slot), tau.energy)
    store(sample.log_mass, slot, point.log_mass)


@inline
def kept_tau(sample: Sample, side: int, slot: int) -> Momentum:
    return Momentum(
        load(sample.taus, (side, _MOMENTUM.px, slot)),
        load(sample.taus, (side, _MOMENTUM.py, slot)),
        load(sample.taus, (side, _MOMENTUM.pz, slot)),
        load(sample.taus, (side, _MOMENTUM.energy, slot)),
    )


@inline
def circular_error(resultant: Real) -> Real:
    """The circular standard deviation, from the length of the mean unit vector."""
    return sqrt(maximum(-2.0 * log(resultant), 0.0))


@routine
def _summarise_tau(
    sample: Sample, weights: Array, effective: float, side: int
) -> tuple[float, float, float]:
    """One tau's median pT, and the eta and phi of its mean direction.

    The median is found in log pT, because pT has a long tail.
    """
    x, y, z = full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        tau = kept_tau(sample, side, slot)
        share = load(weights, slot) / tau.energy
        x, y, z = x + share * tau.px, y + share * tau.py, z + share * tau.pz
        store(sample.derived, (0, slot), 0.5 * log(tau.px * tau.px + tau.py * tau.py))
    logs = histogram.spread(sample.histogram, sample.derived[0], weights, effective, True)
    px, py, pz = total(x), total(y), total(z)
    return math.exp(logs.median), math.asinh(pz / math.hypot(px, py)), math.atan2(py, px)


@routine
def _summarise_pair(sample: Sample, weights: Array, effective: float, out: Array) -> None:
    norm, x, y = full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        one, two = kept_tau(sample, ONE, slot), kept_tau(sample, TWO, slot)
        px, py, weight = one.px + two.px, one.py + two.py, load(weights, slot)
        pt = sqrt(px * px + py * py + 1e-12)
        over = 1.0 / pt
        norm, x, y = norm + weight, x + weight * px * over, y + weight * py * over
        store(sample.derived, (0, slot), pt)
        store(sample.derived, (1, slot), arcsinh((one.pz + two.pz) * over))
    for row, field, error in ((0, OUT.pt, OUT.pt_err), (1, OUT.eta, OUT.eta_err)):
        low, median, high = histogram.spread(
            sample.histogram, sample.derived[row], weights, effective, False
        )
        out[field], out[error] = median, error_about(median, low, high)
    cos, sin = total(x) / total(norm), total(y) / total(norm)
    out[OUT.phi], out[OUT.phi_err] = math.atan2(sin, cos), circular_error(math.hypot(cos, sin))


@routine
def _summarise_mt(
    sample: Sample, weights: Array, masses2: tuple[Real, Real], sketch: Sketch, out: Array
) -> None:
    """Fill the transverse mass and its error.

    For collinear neutrinos, mT / m is the same at every point. So the sketch of the mass's density
    (see `numerics/control.py`) also serves for mT, once it is shifted by the mean of log(mT / m).
    """
    norm, shift = full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        one, two = kept_tau(sample, ONE, slot), kept_tau(sample, TWO, slot)
        log_mt = 0.5 * log(transverse_mass2(one, masses2[0], two, masses2[1]))
        store(sample.derived, (0, slot), log_mt)
        norm += load(weights, slot)
        shift += load(weights, slot) * (log_mt - load(sample.log_mass, slot))
    shifted = Sketch(sketch.gaussians, total(shift) / total(norm), sketch.noise2)
    peak, spread, _ = histogram.log_summary(
        sample.histogram, sample.derived[0], weights, weights[:0], shifted
    )
    out[OUT.mt], out[OUT.mt_err] = peak, error_about(peak, spread.low, spread.high)


@inline
def summarise_momenta(
    pair: Pair, sample: Sample, weights: Array, subset: int, sketch: Sketch, out: Array
) -> None:
    """Fill the fields of the momenta in `out`, which is one event's column.

    `out` must already hold the effective sample size. To save time, each tau's fields use only the
    first `subset` points. So does mT, if `sketch` is in use to reduce its noise.
    """
    # `histogram.spread` can save time by taking its first guess of the quantiles from the last few
    # points alone. That needs a lattice, whose last points cover the posterior as evenly as all of
    # them do. Only a lattice has a nonzero `sketch.noise2`. For the other samplers, an effective
    # size of zero makes `spread` use every point.
    effective = out[OUT.ess] if sketch.noise2 else 0.0
    some, fewer = weights[:subset], effective * subset / len(weights)
    out[OUT.tau1_pt], out[OUT.tau1_eta], out[OUT.tau1_phi] = _summarise_tau(
        sample, some, fewer, ONE
    )
    out[OUT.tau2_pt], out[OUT.tau2_eta], out[OUT.tau2_phi] = _summarise_tau(
        sample, some, fewer, TWO
    )
    _summarise_pair(sample, weights, effective, out)
    masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
    noisier = Sketch(sketch.gaussians, 0.0, sketch.noise2 * (len(weights) / subset) ** 2)
    _summarise_mt(sample, some if sketch.noise2 else weights, masses2, noisier, out)


@inline
def summarise_mass(
    pair: Pair, sample: Sample, weights: Array, line_shape: Array, sketch: Sketch, out: Array
) -> float:
    """Fill the fields of the mass, and return the height of its peak.

    The smoothed density is left in `sample.histogram`.
    """
    peak, spread, height = histogram.log_summary(
        sample.histogram, sample.log_mass, weights, line_shape, sketch
    )
    out[OUT.mass], out[OUT.mass_err] = peak, error_about(peak, spread.low, spread.high)
    out[OUT.mass_q16], out[OUT.mass_median], out[OUT.mass_q84] = spread
    out[OUT.mass_vis] = first(visible_mass(pair))
    return height


@inline
def flat_top_flag(sample: Sample, peak: float) -> int:
    """`FLAT_TOP` if the density has a flat top, or else zero. Call it after `summarise_mass`."""
    flat = histogram.rival(sample.histogram, peak, FLAT_DEPTH) > FLAT_REACH
    return Status.FLAT_TOP.value if flat else 0


@inline
def random_tail_error(sample: Sample, effective: float) -> float:
    """The larger of the relative errors of the mass's 16 and 84 % quantiles, for random points.

    Call it after `summarise_mass`.
    """
    low = histogram.quantile_slope(sample.histogram, 0.16)
    high = histogram.quantile_slope(sample.histogram, 0.84)
    return max(low, high) * math.sqrt(0.16 * 0.84 / effective)
