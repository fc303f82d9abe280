"""The measured legs and MET, in the form that kernels use. Each lane holds one pair."""

from __future__ import annotations

from typing import NamedTuple

from ..numerics.jit import inline, routine
from ..numerics.lanes import Array, Real, full, load, maximum, minimum, sqrt, where
from ..physics.constants import PION_MASS, TAU_MASS2
from ..physics.decay import energy_ratio_limits
from ..physics.kinematics import Direction, Momentum, direction, pair_mass2
from ..physics.met import Covariance, determinant, widened
from . import rows as r
from .rows import IN, ONE, TWO

_MAX_ENERGY_RATIO = 1e4  # the largest y; only an electron's kinematic limit is higher


class Leg(NamedTuple):
    """The visible part of one tau. `rows.py` explains the values of `kind` and `response`."""

    kind: Real
    response: Real
    axis: Direction
    p: Real
    mass2: Real
    energy: Real
    px: Real
    py: Real
    y_low: Real  # the range of y = tau energy / visible energy
    y_high: Real


class Pair(NamedTuple):
    one: Leg
    two: Leg
    total_x: Real  # MET plus the visible momenta: the measured pT of the pair
    total_y: Real
    covariance: Covariance
    kappa: Real


@inline
def make_leg(kind: Real, response: Real, axis: Direction, p: Real, mass2: Real) -> Leg:
    energy = sqrt(p * p + mass2)
    lightest2 = where(kind == r.UNWEIGHED_HADRON, PION_MASS**2, mass2)
    low, high = energy_ratio_limits(energy, p, lightest2)
    low = where(kind == r.PROMPT, 1.0, low)
    high = where(kind == r.PROMPT, 1.0, minimum(high, _MAX_ENERGY_RATIO))
    pt = p * axis.sin_theta
    return Leg(
        kind, response, axis, p, mass2, energy, pt * axis.cos_phi, pt * axis.sin_phi, low, high
    )


@inline
def read(table: Array, row: int, column: int, single: bool) -> Real:
    """Read a row: successive events from `column` on, or if `single`, one event in every lane."""
    return full(table[row, column]) if single else load(table, (row, column))


@routine
def _read_leg(table: Array, side: int, column: int, single: bool) -> Leg:
    axis = direction(
        read(table, IN.eta + side, column, single), read(table, IN.phi + side, column, single)
    )
    mass = read(table, IN.m + side, column, single)
    return make_leg(
        read(table, IN.kind + side, column, single),
        read(table, IN.response + side, column, single),
        axis,
        read(table, IN.pt + side, column, single) / axis.sin_theta,
        mass * mass,
    )


@inline
def read_pair(table: Array, column: int, single: bool) -> Pair:
    one, two = _read_leg(table, ONE, column, single), _read_leg(table, TWO, column, single)
    return Pair(
        one,
        two,
        read(table, IN.metx, column, single) + one.px + two.px,
        read(table, IN.mety, column, single) + one.py + two.py,
        Covariance(
            read(table, IN.metcov00, column, single),
            read(table, IN.metcov01, column, single),
            read(table, IN.metcov11, column, single),
        ),
        read(table, IN.kappa, column, single),
    )


@inline
def parent_mass2(leg: Leg) -> Real:
    """The squared mass of the tau, or of the leg itself if it is prompt."""
    return where(leg.kind == r.PROMPT, leg.mass2, TAU_MASS2)


@inline
def scaled(leg: Leg, y: Real) -> Momentum:
    """The visible four-momentum times y."""
    return Momentum(y * leg.px, y * leg.py, y * leg.p * leg.axis.cos_theta, y * leg.energy)


@inline
def visible_mass(pair: Pair) -> Real:
    one, two = pair.one, pair.two
    return sqrt(pair_mass2(scaled(one, 1.0), one.mass2, scaled(two, 1.0), two.mass2))


@inline
def mean_across2(leg: Leg, y: Real) -> Real:
    """The neutrinos' mean squared momentum perpendicular to the leg, at the energy ratio y.

    For a hadronic decay of known mass it is `collinear_across2`, (y - 1) (m_tau^2 - y m_vis^2). In
    the other cases it has to be averaged over an unknown mass: that of the neutrino pair, or of the
    hadrons. We approximate the average by replacing y - 1 with the larger of two straight lines,
    one for small y and one for large y.

    For a lepton the result is 0.5 times that of a single neutrino at y = 1, and rises to 0.6 times.
    For hadrons of unknown mass it is half of a pion's up to y = 6. Beyond y = 10 only a pion is
    light enough.
    """
    lepton, unweighed = leg.kind == r.LEPTON, leg.kind == r.UNWEIGHED_HADRON
    near = where(leg.kind == r.PROMPT, 0.0, where(lepton, 0.5, 1.0))
    far = where(lepton, 0.6, where(unweighed, 1.7, 0.0))
    factor = maximum(near * y - near, far * y - where(lepton, 0.72, 4.25))
    room = maximum(TAU_MASS2 - y * leg.mass2, where(unweighed, 0.5 * TAU_MASS2, 0.0))
    return maximum(factor, 0.0) * room


@inline
def ring_spread(pair: Pair, across2: Real) -> Real:
    """The variance that neutrinos with this mean squared sideways momentum add, over MET's own."""
    v = pair.covariance
    return 0.25 * across2 * (v.xx + v.yy) / determinant(v)


@inline
def collinear_covariance(pair: Pair, across1: Real, across2: Real) -> Covariance:
    """The MET covariance, widened by the sideways momenta that collinear neutrinos leave out."""
    return widened(widened(pair.covariance, pair.one.axis, across1), pair.two.axis, across2)
