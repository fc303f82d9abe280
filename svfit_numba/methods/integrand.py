"""The full integrand of section 3 for one event, as a density on the unit cube; a point per lane.

The cube's coordinates are u and v of `plane.py`, which follow the MET likelihood, and then for
each leg phi_inv, the mass (of the neutrino pair, or of a hadron that was not weighed), and the pT
response. The weight is exact whatever the proposal gets wrong.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, first, full, maximum, sqrt, store, where
from ..numerics.maths import LOG_ZERO, exp, log
from ..physics import decay, transfer, visible_mass
from ..physics.constants import ELECTRON_MASS, HADRONIC_FRACTION, MUON_MASS
from ..physics.kinematics import Momentum, around, pair_mass2
from ..physics.met import Whitening, log_normalisation, whiten, whitening
from . import guide as g
from . import tables as t
from .model import Model, log_prior, response_shape
from .pair import Leg, Pair, make_leg, parent_mass2, read_pair, scaled
from .plane import Box, Plane, apparent_ratio, make_line, make_plane, measure, ratios_at, true_ratio

TAU1, TAU2, LOG_MASS = 0, 4, 8  # rows of the stored points; a tau is px, py, pz, E
POINT_ROWS = 9
_PER_ELECTRON = decay.NARROW_WIDTH / decay.leptonic_fraction(ELECTRON_MASS)
_PER_MUON = decay.NARROW_WIDTH / decay.leptonic_fraction(MUON_MASS)


class Event(NamedTuple):
    """What all points of an event share."""

    pair: Pair
    plane: Plane
    shapes: tuple[transfer.Shape, transfer.Shape]
    whitening: Whitening
    log_norm: Real
    tails: tuple[Real, Real, Real]  # of the proposal for u


class Point(NamedTuple):
    log_density: Real  # prior included
    log_mass: Real
    mass2: Real
    pz: Real
    energy_ratios: Real  # y1 y2


@inline
def read_event(table: Array, guide: Array, model: Model, column: int) -> Event:
    pair = read_pair(table, column, True)
    w = whitening(pair.covariance)
    return Event(
        pair,
        make_plane(pair, full(guide[g.Y1, column]), full(guide[g.Y2, column])),
        (response_shape(model, pair.one.response), response_shape(model, pair.two.response)),
        w,
        log_normalisation(w),
        (
            full(guide[g.SHIFT, column]),
            full(guide[g.LOW_TAIL, column]),
            full(guide[g.HIGH_TAIL, column]),
        ),
    )


@inline
def _student(level: Real, low: Real, high: Real) -> tuple[Real, Real]:
    """The quantile function of Student's t (two degrees) cut to a range, and its derivative."""
    start = low / sqrt(2.0 + low * low)
    span = high / sqrt(2.0 + high * high) - start
    p = start + level * span
    inverse = 1.0 / maximum((1.0 - p) * (1.0 + p), 1e-7)
    root = sqrt(2.0 * inverse)
    return p * root, span * root * inverse


@inline
def _true_leg(
    leg: Leg, shape: transfer.Shape, mass_level: Real, response_level: Real
) -> tuple[Leg, Real, Real]:
    """Draw what the detector did not pin down. Returns the true leg, the response, and a weight."""
    x, weight = full(1.0), full(1.0)
    smeared, unweighed = first(leg.response) >= 0.0, first(leg.kind) == t.UNWEIGHED_HADRON
    if smeared:
        scale = 1.25 * shape.sigma
        limits = (transfer.X_MIN - shape.mean) / scale, (transfer.X_MAX - shape.mean) / scale
        offset, slope = _student(response_level, limits[0], limits[1])
        x = maximum(shape.mean + scale * offset, transfer.X_MIN)
        weight = 1.25 * slope * exp(transfer.log_crystal_ball(1.25 * offset, shape))
        weight *= transfer.phase_space_factor(x) * x  # dy is x times the apparent dy
    if smeared or unweighed:
        mass = visible_mass.quantile(mass_level)
        kind = where(leg.kind == t.UNWEIGHED_HADRON, t.HADRON, leg.kind)
        leg = make_leg(
            kind, leg.response, leg.axis, leg.p / x, mass * mass if unweighed else leg.mass2
        )
    return leg, x, weight


@inline
def _decay(leg: Leg, y: Real, angle_level: Real, mass_level: Real) -> tuple[Momentum, Real]:
    """The tau, and its weight per dy and unit levels, normalised within its decay type."""
    if first(leg.kind) == t.PROMPT:
        return scaled(leg, 1.0), 0.5 / (2.0 * math.pi) ** 3 / leg.energy
    if first(leg.kind) == t.LEPTON:
        heaviest2 = maximum(decay.collinear_across2(y, leg.mass2), 0.0) / y
        m_inv2 = heaviest2 * mass_level
        strength = decay.leptonic_strength(leg.mass2, m_inv2) * heaviest2
        strength *= where(leg.mass2 < ELECTRON_MASS * MUON_MASS, _PER_ELECTRON, _PER_MUON)
    else:
        m_inv2 = full(0.0)
        strength = decay.hadronic_strength(leg.mass2) * (decay.NARROW_WIDTH / HADRONIC_FRACTION)
    along, across2 = decay.invisible_momentum(y, leg.p, leg.mass2, m_inv2)
    across = sqrt(maximum(across2, 0.0))
    tau = around(leg.axis, leg.p + along, across, 2.0 * math.pi * angle_level, y * leg.energy)
    return tau, where(across2 >= 0.0, strength * (math.pi / leg.p), 0.0)


@inline
def _keep(points: Array, row: int, slot: int, tau: Momentum) -> None:
    store(points, (row, slot), tau.px)
    store(points, (row + 1, slot), tau.py)
    store(points, (row + 2, slot), tau.pz)
    store(points, (row + 3, slot), tau.energy)


@inline
def evaluate(
    event: Event, model: Model, levels: tuple[Real, ...], points: Array, slot: int
) -> Point:
    """The integrand at eight coordinates. The taus and their log mass go to `points` at `slot`."""
    pair, correlation = event.pair, model.correlation
    one, x1, weight1 = _true_leg(pair.one, event.shapes[0], levels[4], levels[6])
    two, x2, weight2 = _true_leg(pair.two, event.shapes[1], levels[5], levels[7])
    box = Box(one.y_low, one.y_high, two.y_low, two.y_high)
    smeared = len(model.responses) > 0
    if smeared:
        box = Box(
            apparent_ratio(one.y_low, x1, correlation),
            apparent_ratio(one.y_high, x1, correlation),
            apparent_ratio(two.y_low, x2, correlation),
            apparent_ratio(two.y_high, x2, correlation),
        )

    u, du = g.skew_logistic(levels[0], event.tails[0], event.tails[1], event.tails[2])
    line = make_line(event.plane, box, u)
    over = 1.0 / line.width
    offset, dv = _student(levels[1], -line.best * over, (line.length - line.best) * over)
    y1, y2 = ratios_at(pair, line, line.best + line.width * offset)
    jacobian = y1 * y2 * du * measure(pair, line.width * dv)
    if smeared:
        y1, y2 = true_ratio(y1, x1, correlation), true_ratio(y2, x2, correlation)
    y1, y2 = maximum(y1, 1.0), maximum(y2, 1.0)

    tau1, decay1 = _decay(one, y1, levels[2], levels[4])
    tau2, decay2 = _decay(two, y2, levels[3], levels[5])
    x, y = pair.total_x - tau1.px - tau2.px, pair.total_y - tau1.py - tau2.py
    if smeared:  # the part of the legs' errors that MET does not share
        x += (1.0 - correlation) * (one.px - pair.one.px + two.px - pair.two.px)
        y += (1.0 - correlation) * (one.py - pair.one.py + two.py - pair.two.py)
    x, y = whiten(event.whitening, x, y)
    mass2 = pair_mass2(tau1, parent_mass2(one), tau2, parent_mass2(two))
    log_mass = 0.5 * log(mass2)

    weight = jacobian * (decay1 * weight1) * (decay2 * weight2)
    log_density = log(weight) - 0.5 * (x * x + y * y) + event.log_norm
    log_density += log_prior(model, pair.kappa, log_mass, 0.0)
    _keep(points, TAU1, slot, tau1)
    _keep(points, TAU2, slot, tau2)
    store(points, (LOG_MASS, slot), log_mass)
    log_density = where(weight > 0.0, maximum(log_density, LOG_ZERO), LOG_ZERO)
    return Point(log_density, log_mass, mass2, tau1.pz + tau2.pz, y1 * y2)
