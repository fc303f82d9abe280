"""The map from the unit cube to the two taus of one event; a point per lane.

This is a change of variables and nothing else: `likelihood.py` says how probable a point is. The
map follows the proposal, and comes with its Jacobian, so the integral is exact whatever the
proposal gets wrong.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, first, full, maximum, sqrt, where
from ..numerics.maths import log
from ..physics import decay, transfer, visible_mass
from ..physics.kinematics import Momentum, around, pair_mass2
from ..physics.met import Whitening, log_normalisation, whitening
from . import rows as r
from .model import Model, response_shape
from .pair import Leg, Pair, make_leg, parent_mass2, read_pair, scaled
from .proposal.guide import GUIDE, Tails, skew_logistic
from .proposal.plane import (
    Box,
    Plane,
    apparent_ratio,
    make_line,
    make_plane,
    measure,
    ratios_at,
    true_ratio,
)

# The response is drawn from Student's t, this much wider than the Crystal Ball's core, so that
# the weights stay bounded in its tails.
_RESPONSE_WIDENING = 1.25


class Levels(NamedTuple):
    """A point of the unit cube, most important coordinate first."""

    u: Real  # u and v of `proposal/plane.py`
    v: Real
    angle1: Real  # phi_inv
    angle2: Real
    mass1: Real  # of the neutrino pair, or of a hadron that was not weighed
    mass2: Real
    response1: Real  # measured over true pT
    response2: Real


class Event(NamedTuple):
    """What all points of an event share."""

    pair: Pair
    plane: Plane
    tails: Tails
    shapes: tuple[transfer.Shape, transfer.Shape]
    whitening: Whitening
    log_norm: Real  # of the MET Gaussian


class Response(NamedTuple):
    x: Real  # measured over true pT
    pull: Real  # x, in widths from the mean of its Crystal Ball
    stretch: Real  # d pull / d level


class Decay(NamedTuple):
    """One tau, in the variables of section 2.4."""

    leg: Leg  # the true visible part
    response: Response
    y: Real
    m_inv2: Real
    m_inv2_range: Real  # d m_inv^2 / d level
    across2: Real  # the neutrinos' squared momentum across the leg; negative if impossible
    tau: Momentum


class Point(NamedTuple):
    one: Decay
    two: Decay
    mass2: Real
    log_mass: Real
    jacobian: Real  # from the levels of u and v to the apparent y1 and y2


@inline
def read_event(table: Array, guide: Array, model: Model, column: int) -> Event:
    pair = read_pair(table, column, True)
    w = whitening(pair.covariance)
    return Event(
        pair,
        make_plane(pair, full(guide[GUIDE.y1, column]), full(guide[GUIDE.y2, column])),
        Tails(
            full(guide[GUIDE.shift, column]),
            full(guide[GUIDE.low_tail, column]),
            full(guide[GUIDE.high_tail, column]),
        ),
        (response_shape(model, pair.one.response), response_shape(model, pair.two.response)),
        w,
        log_normalisation(w),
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
def is_smeared(leg: Leg) -> bool:
    """Whether the event in these lanes has a transfer function for this leg."""
    return first(leg.response) >= 0.0


@inline
def _true_leg(
    leg: Leg, shape: transfer.Shape, mass_level: Real, response_level: Real
) -> tuple[Leg, Response]:
    """Draw what the detector did not pin down."""
    response = Response(full(1.0), full(0.0), full(1.0))
    unweighed = first(leg.kind) == r.UNWEIGHED_HADRON
    if is_smeared(leg):
        scale = _RESPONSE_WIDENING * shape.sigma
        low, high = (transfer.X_MIN - shape.mean) / scale, (transfer.X_MAX - shape.mean) / scale
        offset, slope = _student(response_level, low, high)
        x = maximum(shape.mean + scale * offset, transfer.X_MIN)
        response = Response(x, _RESPONSE_WIDENING * offset, _RESPONSE_WIDENING * slope)
    if is_smeared(leg) or unweighed:
        mass = visible_mass.quantile(mass_level)
        mass2 = mass * mass if unweighed else leg.mass2
        kind = where(leg.kind == r.UNWEIGHED_HADRON, r.HADRON, leg.kind)
        leg = make_leg(kind, leg.response, leg.axis, leg.p / response.x, mass2)
    return leg, response


@inline
def _decay(leg: Leg, response: Response, y: Real, angle_level: Real, mass_level: Real) -> Decay:
    """The tau from its visible part: Eqs. (31) and (32)."""
    m_inv2, heaviest2 = full(0.0), full(1.0)
    if first(leg.kind) == r.PROMPT:
        return Decay(leg, response, y, m_inv2, heaviest2, full(0.0), scaled(leg, 1.0))
    if first(leg.kind) == r.LEPTON:
        heaviest2 = maximum(decay.collinear_across2(y, leg.mass2), 0.0) / y
        m_inv2 = heaviest2 * mass_level
    along, across2 = decay.invisible_momentum(y, leg.p, leg.mass2, m_inv2)
    across = sqrt(maximum(across2, 0.0))
    tau = around(leg.axis, leg.p + along, across, 2.0 * math.pi * angle_level, y * leg.energy)
    return Decay(leg, response, y, m_inv2, heaviest2, across2, tau)


@inline
def point_at(event: Event, model: Model, levels: Levels) -> Point:
    pair, correlation = event.pair, model.correlation
    one, response1 = _true_leg(pair.one, event.shapes[0], levels.mass1, levels.response1)
    two, response2 = _true_leg(pair.two, event.shapes[1], levels.mass2, levels.response2)
    box = Box(one.y_low, one.y_high, two.y_low, two.y_high)
    smeared = len(model.responses) > 0
    if smeared:
        box = Box(
            apparent_ratio(one.y_low, response1.x, correlation),
            apparent_ratio(one.y_high, response1.x, correlation),
            apparent_ratio(two.y_low, response2.x, correlation),
            apparent_ratio(two.y_high, response2.x, correlation),
        )

    u, du = skew_logistic(levels.u, event.tails)
    line = make_line(event.plane, box, u)
    over = 1.0 / line.width
    offset, dv = _student(levels.v, -line.best * over, (line.length - line.best) * over)
    y1, y2 = ratios_at(pair, line, line.best + line.width * offset)
    jacobian = y1 * y2 * du * measure(pair, line.width * dv)
    if smeared:
        y1, y2 = true_ratio(y1, response1.x, correlation), true_ratio(y2, response2.x, correlation)

    decay1 = _decay(one, response1, maximum(y1, 1.0), levels.angle1, levels.mass1)
    decay2 = _decay(two, response2, maximum(y2, 1.0), levels.angle2, levels.mass2)
    mass2 = pair_mass2(decay1.tau, parent_mass2(one), decay2.tau, parent_mass2(two))
    return Point(decay1, decay2, mass2, 0.5 * log(mass2), jacobian)
