"""The estimator and codes of HHKinFit2, by B. Vormwald, T. Lange, M. Hoffmann and others.

Each jet is scaled as a whole, and each tau keeps its leg's direction. The two masses are exact, so
each pair moves along a curve: the jets with u, half the log of the ratio of their scales, and the
taus with v, the log of the first one's momentum. The chi^2 in (u, v) can have several minima, so
Newton's method starts from several points. There is one event in each lane.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...numerics.jit import Call, Kernel, inline, routine
from ...numerics.lanes import WIDTH, Array, Real, full, load, maximum, minimum, sqrt, store, where
from ...numerics.maths import clip, exp, log
from ...physics.constants import TAU_MASS, TAU_MASS2
from ...physics.kinematics import Direction, Momentum, direction, one_minus_cos, pair_mass2
from ...physics.met import Whitening, whiten, whitening
from ..pair import read_pair
from ..rows import IN
from .rows import JETS, KINFIT, Masses

# HHKinFit2's codes. Those for the limits are added to GOOD.
JETS_CANNOT, TAUS_CANNOT, NO_MINIMUM, GOOD, JET_AT_LIMIT, TAU_AT_LIMIT = -2, -1, 0, 1, 1, 2
# Its limits: of a tau's energy over its leg's; and in GeV, of a tau's and a jet's energy, and of
# the range that is left to either.
_LEAST_SHARE, _SOFTEST_TAU, _SOFTEST_JET, _LEAST_RANGE = 0.9, 1.1 * TAU_MASS, 5.0, 0.2
_MARGIN = 1e-5  # relative; it measures that range from this far inside each limit
_STARTS = 3  # along each curve: either object can take most of its pair's energy, or neither
_STEPS = 16  # from each start
_LONGEST_STEP, _SHRINK, _GROW = 1.0, 0.25, 2.0  # after a step that fails, and one that succeeds


class Body(NamedTuple):
    """A jet or a leg as it was measured."""

    axis: Direction
    p: Real
    energy: Real
    mass2: Real


class Event(NamedTuple):
    jets: tuple[Body, Body]
    taus: tuple[Body, Body]
    weights: tuple[Real, Real]  # one over the square of each jet's resolution
    jet_product: Real  # of the measured jets' four-momenta
    tau_product: Real  # of the fitted taus'
    jets_mass2: Real
    opening: Real  # 1 - cos of the angle between the taus
    whitening: Whitening
    met: tuple[Real, Real]


class Moving(NamedTuple):
    """A quantity, and its first two derivatives along a curve."""

    value: Real
    slope: Real
    bend: Real


class Point(NamedTuple):
    """With half of the first and second derivatives of chi^2."""

    u: Real
    v: Real
    chi2: Real
    du: Real
    dv: Real
    duu: Real
    duv: Real
    dvv: Real


@inline
def _momentum(axis: Direction, p: Real, energy: Real) -> Momentum:
    pt = p * axis.sin_theta
    return Momentum(pt * axis.cos_phi, pt * axis.sin_phi, p * axis.cos_theta, energy)


@inline
def _scaled(jet: Body, scale: Real) -> Momentum:
    return _momentum(jet.axis, scale * jet.p, scale * jet.energy)


@routine
def _read_jet(jets: Array, side: int, column: int) -> Body:
    axis = direction(load(jets, (JETS.eta + side, column)), load(jets, (JETS.phi + side, column)))
    p = load(jets, (JETS.pt + side, column)) / axis.sin_theta
    mass = load(jets, (JETS.m + side, column))
    return Body(axis, p, sqrt(p * p + mass * mass), mass * mass)


@inline
def _as_a_tau(axis: Direction, energy: Real) -> Body:
    """HHKinFit2 gives a leg the tau's mass at the same energy, also in the balance with MET."""
    energy = maximum(energy, _SOFTEST_TAU)
    return Body(axis, _tau_momentum(energy), energy, full(TAU_MASS2))


@inline
def _tau_momentum(energy: Real) -> Real:
    return sqrt(energy * energy - TAU_MASS2)


@inline
def _tau_energy(p: Real) -> Real:
    return sqrt(p * p + TAU_MASS2)


@inline
def _read_event(table: Array, jets: Array, masses: Masses, column: int) -> Event:
    pair = read_pair(table, column, False)
    one, two = _read_jet(jets, 0, column), _read_jet(jets, 1, column)
    sharp1 = 1.0 / load(jets, (JETS.resolution, column))
    sharp2 = 1.0 / load(jets, (JETS.resolution + 1, column))
    mass2 = pair_mass2(_scaled(one, 1.0), one.mass2, _scaled(two, 1.0), two.mass2)
    return Event(
        (one, two),
        (_as_a_tau(pair.one.axis, pair.one.energy), _as_a_tau(pair.two.axis, pair.two.energy)),
        (sharp1 * sharp1, sharp2 * sharp2),
        0.5 * (mass2 - one.mass2 - two.mass2),
        full(0.5 * masses.taus**2 - TAU_MASS2),
        full(masses.jets**2),
        one_minus_cos(pair.one.axis, pair.two.axis),
        whitening(pair.covariance),
        (load(table, (IN.metx, column)), load(table, (IN.mety, column))),
    )


@inline
def _other_scale(event: Event, jet: Body, scale: Real, other: Body) -> Real:
    """Of the `other` jet, to make the mass; not positive if `jet` alone is too heavy."""
    left, mixed = event.jets_mass2 - scale * scale * jet.mass2, scale * event.jet_product
    return left / (mixed + sqrt(mixed * mixed + other.mass2 * maximum(left, 0.0)))


@inline
def _other_momentum(event: Event, p: Real) -> Real:
    """Of the other tau, to make the mass; NaN or not positive if none does."""
    product, energy, along = event.tau_product, _tau_energy(p), p - p * event.opening
    across2 = TAU_MASS2 + p * p * event.opening * (2.0 - event.opening)
    both = energy * sqrt(product * product - TAU_MASS2 * across2) + product * abs(along)
    backwards = product * product - TAU_MASS2 * energy * energy
    return where(along > 0.0, both, backwards) / where(along > 0.0, across2, both)


@inline
def _jet_scales(event: Event, u: Real) -> tuple[Moving, Moving]:
    ratio = exp(u)
    inverse = 1.0 / ratio
    own1, own2 = event.jets[0].mass2 * ratio * ratio, event.jets[1].mass2 * inverse * inverse
    norm = 1.0 / (own1 + own2 + 2.0 * event.jet_product)
    common, tilt = sqrt(event.jets_mass2 * norm), (own1 - own2) * norm
    turn = 2.0 * ((own1 + own2) * norm - tilt * tilt)
    one, two, rate1, rate2 = common * ratio, common * inverse, 1.0 - tilt, -1.0 - tilt
    return (
        Moving(one, one * rate1, one * (rate1 * rate1 - turn)),
        Moving(two, two * rate2, two * (rate2 * rate2 - turn)),
    )


@inline
def _tau_momenta(event: Event, v: Real) -> tuple[Moving, Moving]:
    """The second one's bend is that of a power law, which only the rate of convergence feels."""
    one = exp(v)
    two = _other_momentum(event, one)
    energy1, energy2, cos = _tau_energy(one), _tau_energy(two), 1.0 - event.opening
    forth, back = one * energy2, two * energy1
    rate = forth * (back * cos - forth) / (back * (back - forth * cos))
    return Moving(one, one, one), Moving(two, two * rate, two * rate * rate)


@inline
def _whitened(event: Event, body: Body, p: Real) -> tuple[Real, Real]:
    pt = p * body.axis.sin_theta
    return whiten(event.whitening, pt * body.axis.cos_phi, pt * body.axis.sin_phi)


@inline
def _summed(a: Real, one: Moving, from1: Real, b: Real, two: Moving, from2: Real) -> Moving:
    """a (one - from1) + b (two - from2)."""
    return Moving(
        a * (one.value - from1) + b * (two.value - from2),
        a * one.slope + b * two.slope,
        a * one.bend + b * two.bend,
    )


@routine
def _point(event: Event, u: Real, v: Real) -> Point:
    jets, taus = event.jets, event.taus
    (s1, s2), (p1, p2) = _jet_scales(event, u), _tau_momenta(event, v)
    a, b = _whitened(event, jets[0], jets[0].p), _whitened(event, jets[1], jets[1].p)
    jet_x, jet_y = _summed(a[0], s1, 1.0, b[0], s2, 1.0), _summed(a[1], s1, 1.0, b[1], s2, 1.0)
    a, b = _whitened(event, taus[0], 1.0), _whitened(event, taus[1], 1.0)
    tau_x = _summed(a[0], p1, taus[0].p, b[0], p2, taus[1].p)
    tau_y = _summed(a[1], p1, taus[0].p, b[1], p2, taus[1].p)
    met_x, met_y = whiten(event.whitening, event.met[0], event.met[1])
    x, y = jet_x.value + tau_x.value - met_x, jet_y.value + tau_y.value - met_y
    weight1, weight2 = event.weights
    pulls = _summed(weight1 * (s1.value - 1.0), s1, 1.0, weight2 * (s2.value - 1.0), s2, 1.0)
    stiffness = weight1 * s1.slope * s1.slope + weight2 * s2.slope * s2.slope + pulls.bend
    stiffness += jet_x.slope * jet_x.slope + jet_y.slope * jet_y.slope
    return Point(
        u,
        v,
        x * x + y * y + pulls.value,
        x * jet_x.slope + y * jet_y.slope + pulls.slope,
        x * tau_x.slope + y * tau_y.slope,
        x * jet_x.bend + y * jet_y.bend + stiffness,
        jet_x.slope * tau_x.slope + jet_y.slope * tau_y.slope,
        x * tau_x.bend + y * tau_y.bend + tau_x.slope * tau_x.slope + tau_y.slope * tau_y.slope,
    )


@inline
def _lower(new: Point, old: Point) -> Point:
    take = new.chi2 < old.chi2
    return Point(
        where(take, new.u, old.u),
        where(take, new.v, old.v),
        where(take, new.chi2, old.chi2),
        where(take, new.du, old.du),
        where(take, new.dv, old.dv),
        where(take, new.duu, old.duu),
        where(take, new.duv, old.duv),
        where(take, new.dvv, old.dvv),
    )


@inline
def _is_held(x: Real, slope: Real, limits: tuple[Real, Real]) -> Real:
    return ((x <= limits[0]) & (slope > 0.0)) | ((x >= limits[1]) & (slope < 0.0))


@inline
def _step(at: Point, us: tuple[Real, Real], vs: tuple[Real, Real]) -> tuple[Real, Real]:
    """Newton's, in what no limit holds. A negative curvature is raised until it is its opposite."""
    held_u, held_v = _is_held(at.u, at.du, us), _is_held(at.v, at.dv, vs)
    du, dv = where(held_u, 0.0, at.du), where(held_v, 0.0, at.dv)
    duu, dvv = where(held_u, 1.0, at.duu), where(held_v, 1.0, at.dvv)
    duv = where(held_u | held_v, 0.0, at.duv)
    raised = maximum(sqrt((duu - dvv) * (duu - dvv) + 4.0 * duv * duv) - duu - dvv, 0.0)
    duu, dvv = duu + raised, dvv + raised
    inverse = 1.0 / maximum(duu * dvv - duv * duv, 1e-7 * duu * dvv + 1e-12)
    return (duv * dv - dvv * du) * inverse, (duv * du - duu * dv) * inverse


@inline
def _descend(event: Event, at: Point, us: tuple[Real, Real], vs: tuple[Real, Real]) -> Point:
    reach = full(_LONGEST_STEP)
    for _ in range(_STEPS):
        u, v = _step(at, us, vs)
        length = maximum(abs(u), abs(v))
        part = minimum(reach / length, 1.0)
        tried = _point(
            event, clip(at.u + part * u, us[0], us[1]), clip(at.v + part * v, vs[0], vs[1])
        )
        longer = minimum(_GROW * reach, _LONGEST_STEP)
        reach = where(tried.chi2 < at.chi2, longer, _SHRINK * part * length)
        at = _lower(tried, at)
    return at


@inline
def _minimum(event: Event, us: tuple[Real, Real], vs: tuple[Real, Real]) -> Point:
    zero = full(0.0)
    best = Point(zero, zero, full(math.inf), zero, zero, zero, zero, zero)
    for i in range(_STARTS * _STARTS):
        u = us[0] + (us[1] - us[0]) * ((i // _STARTS + 0.5) / _STARTS)
        v = vs[0] + (vs[1] - vs[0]) * (i % _STARTS / (_STARTS - 1))
        best = _lower(_descend(event, _point(event, u, v), us, vs), best)
    return best


@inline
def _range(low: Real, high: Real) -> Real:
    return high - low - _MARGIN * (high + low)


@inline
def _jet_limits(event: Event) -> tuple[tuple[Real, Real], Real]:
    """Of u; and the range of the first jet's energy, which is negative if it has none."""
    one, two = event.jets
    low1, low2 = _SOFTEST_JET / one.energy, _SOFTEST_JET / two.energy
    high1, high2 = _other_scale(event, two, low2, one), _other_scale(event, one, low1, two)
    return (0.5 * log(low1 / high2), 0.5 * log(high1 / low2)), _range(low1, high1) * one.energy


@inline
def _tau_limits(event: Event) -> tuple[tuple[Real, Real], Real]:
    """Of v; and the range of the first tau's energy, which is negative if it has none."""
    low1 = maximum(_LEAST_SHARE * event.taus[0].energy, _SOFTEST_TAU)
    low2 = maximum(_LEAST_SHARE * event.taus[1].energy, _SOFTEST_TAU)
    high = maximum(_other_momentum(event, _tau_momentum(low2)), 0.0)
    return (log(_tau_momentum(low1)), log(high)), _range(low1, _tau_energy(high))


@inline
def _mass(event: Event, at: Point, masses: Masses) -> Real:
    (s1, s2), (p1, p2) = _jet_scales(event, at.u), _tau_momenta(event, at.v)
    jets = _added(_scaled(event.jets[0], s1.value), _scaled(event.jets[1], s2.value))
    taus = _added(
        _momentum(event.taus[0].axis, p1.value, _tau_energy(p1.value)),
        _momentum(event.taus[1].axis, p2.value, _tau_energy(p2.value)),
    )
    return sqrt(pair_mass2(jets, event.jets_mass2, taus, full(masses.taus**2)))


@inline
def _added(a: Momentum, b: Momentum) -> Momentum:
    return Momentum(a.px + b.px, a.py + b.py, a.pz + b.pz, a.energy + b.energy)


@Kernel
def kinfit_kernel(table: Array, jets: Array, masses: Masses, out: Array) -> None:
    for column in range(0, table.shape[1], WIDTH):
        event = _read_event(table, jets, masses, column)
        (us, jet_range), (vs, tau_range) = _jet_limits(event), _tau_limits(event)
        best = _minimum(event, us, vs)
        code = GOOD + where(_is_held(best.u, best.du, us), JET_AT_LIMIT, 0.0)
        code += where(_is_held(best.v, best.dv, vs), TAU_AT_LIMIT, 0.0)
        code = where(best.chi2 < math.inf, code, NO_MINIMUM)
        blamed = where((tau_range < 0.0) | (tau_range <= jet_range), TAUS_CANNOT, JETS_CANNOT)
        code = where(minimum(jet_range, tau_range) < _LEAST_RANGE, blamed, code)
        store(out, (KINFIT.mass, column), where(code > 0.0, _mass(event, best, masses), math.nan))
        store(out, (KINFIT.chi2, column), where(code > 0.0, best.chi2, math.nan))
        store(out, (KINFIT.code, column), code)


def kinfit_call(table: Array, jets: Array, masses: Masses, out: Array) -> Call:
    """Fill the rows KINFIT of `out`. The widths of the masses are ignored."""
    return Call(kinfit_kernel, table, jets, Masses(*map(float, masses)), out)
