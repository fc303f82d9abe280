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
from ..numerics.maths import log, sincos
from ..physics import decay, transfer, visible_mass
from ..physics.kinematics import Momentum, across_components, around, pair_mass2
from . import rows as r
from .model import Model, response_shape
from .pair import Leg, Pair, make_leg, mean_across2, parent_mass2, read_pair
from .proposal.guide import GUIDE, Tails
from .proposal.plane import (
    Box,
    Line,
    Plane,
    apparent_ratio,
    make_line,
    make_plane,
    ratios_at,
    true_ratio,
)

# The response is drawn from Student's t, this much wider than the Crystal Ball's core, so that
# the weights stay bounded in its tails.
_RESPONSE_WIDENING = 1.25
_WINDOW = 20.0  # a line ends where chi-squared has risen by this much: a density of 5e-5
_WEAK_PULL = 0.3  # (k times pull)^2; below this, the azimuths' weights vary too little to aim them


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
    pull: tuple[Real, Real]  # the mean one of MET
    pulled: bool  # whether that is strong enough to aim the azimuths by


class Response(NamedTuple):
    x: Real  # measured over true pT
    pull: Real  # x, in widths from the mean of its Crystal Ball
    stretch: Real  # d pull / d level


class Cone(NamedTuple):
    """A tau before its azimuth is chosen."""

    y: Real
    m_inv2: Real
    m_inv2_range: Real
    along: Real  # its momentum along the leg
    across2: Real
    across: Real


class Decay(NamedTuple):
    """One tau, in the variables of section 2.4."""

    leg: Leg  # the true visible part
    response: Response
    y: Real
    m_inv2: Real
    m_inv2_range: Real  # d m_inv^2 / d level
    across2: Real  # the neutrinos' squared momentum across the leg; negative if impossible
    turning: Real  # d phi_inv / (2 pi d level)
    tau: Momentum


class LineMap(NamedTuple):
    """A point's line of fixed u, which is the costliest part of the map."""

    line: Line
    du: Real  # d u / d level
    before: Real  # the line's range for `_student`
    span: Real


class Visible(NamedTuple):
    """The true visible parts."""

    one: Leg
    two: Leg
    response1: Response
    response2: Response


class Point(NamedTuple):
    one: Decay
    two: Decay
    mass2: Real
    log_mass: Real
    jacobian: Real  # from the levels to the apparent y1 and y2, and to the azimuths


@inline
def read_event(table: Array, guide: Array, model: Model, column: int) -> Event:
    pair = read_pair(table, column, True)
    y1, y2 = full(guide[GUIDE.y1, column]), full(guide[GUIDE.y2, column])
    x, y = full(guide[GUIDE.pull_x, column]), full(guide[GUIDE.pull_y, column])
    across2 = mean_across2(pair.one, y1) + mean_across2(pair.two, y2)
    return Event(
        pair,
        make_plane(pair, y1, y2),
        Tails(
            full(guide[GUIDE.shift, column]),
            full(guide[GUIDE.low_tail, column]),
            full(guide[GUIDE.high_tail, column]),
        ),
        (response_shape(model, pair.one.response), response_shape(model, pair.two.response)),
        (x, y),
        first(across2 * (x * x + y * y)) > _WEAK_PULL,
    )


@inline
def _student_range(low: Real, high: Real) -> tuple[Real, Real]:
    start = low / sqrt(2.0 + low * low)
    return start, high / sqrt(2.0 + high * high) - start


@inline
def _student(level: Real, start: Real, span: Real) -> tuple[Real, Real]:
    """The quantile function of Student's t (two degrees) cut to a range, and its derivative."""
    p = start + level * span
    inverse = 1.0 / maximum((1.0 - p) * (1.0 + p), 1e-7)
    root = sqrt(2.0 * inverse)
    return p * root, span * root * inverse


@inline
def _cauchy_centre(x: Real, y: Real) -> tuple[Real, Real]:
    tau = 1.0 + sqrt(1.0 + 4.0 * (x * x + y * y))
    scale = 2.0 / (tau + sqrt(2.0 * tau))
    return x * scale, y * scale


@inline
def aimed_density(angle: tuple[Real, Real], x: Real, y: Real) -> Real:
    """Of the angles that `aimed` gives, relative to flat ones."""
    a, b = _cauchy_centre(x, y)
    return (1.0 - a * a - b * b) / (
        (angle[0] - a) * (angle[0] - a) + (angle[1] - b) * (angle[1] - b)
    )


@inline
def aimed(angle: tuple[Real, Real], x: Real, y: Real) -> tuple[tuple[Real, Real], Real]:
    """Crowd flat angles to where exp(x sin + y cos) is large. Also returns the map's derivative.

    A Moebius map of the circle gives the wrapped Cauchy distribution, whose tails are heavy. Its
    parameter is that of Best and Fisher, Appl. Statist. 28 (1979) 152, for sampling such a target.
    """
    (a, b), (sin, cos) = _cauchy_centre(x, y), angle
    sum_a, sum_b = sin + a, cos + b
    turning = (1.0 - a * a - b * b) / (sum_a * sum_a + sum_b * sum_b)
    return (a + turning * sum_a, b + turning * sum_b), turning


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
        start, span = _student_range(low, high)
        offset, slope = _student(response_level, start, span)
        x = maximum(shape.mean + scale * offset, transfer.X_MIN)
        response = Response(x, _RESPONSE_WIDENING * offset, _RESPONSE_WIDENING * slope)
    if is_smeared(leg) or unweighed:
        mass = visible_mass.quantile(mass_level)
        mass2 = mass * mass if unweighed else leg.mass2
        kind = where(leg.kind == r.UNWEIGHED_HADRON, r.HADRON, leg.kind)
        leg = make_leg(kind, leg.response, leg.axis, leg.p / response.x, mass2)
    return leg, response


@inline
def cone_at(leg: Leg, y: Real, mass_level: Real) -> Cone:
    """Eq. (32)."""
    m_inv2, heaviest2, y = full(0.0), full(1.0), maximum(y, 1.0)
    if first(leg.kind) == r.PROMPT:
        return Cone(full(1.0), m_inv2, heaviest2, leg.p, m_inv2, m_inv2)
    if first(leg.kind) == r.LEPTON:
        heaviest2 = maximum(decay.collinear_across2(y, leg.mass2), 0.0) / y
        m_inv2 = heaviest2 * mass_level
    along, across2 = decay.invisible_momentum(y, leg.p, leg.mass2, m_inv2)
    return Cone(y, m_inv2, heaviest2, leg.p + along, across2, sqrt(maximum(across2, 0.0)))


@inline
def decay_at(
    leg: Leg, response: Response, cone: Cone, turn: tuple[tuple[Real, Real], Real]
) -> Decay:
    """The tau from its visible part: Eq. (31). `turn` is as from `aimed`."""
    tau = around(leg.axis, cone.along, cone.across, turn[0], cone.y * leg.energy)
    return Decay(leg, response, cone.y, cone.m_inv2, cone.m_inv2_range, cone.across2, turn[1], tau)


@inline
def _decay(
    event: Event, leg: Leg, response: Response, y: Real, angle_level: Real, mass_level: Real
) -> Decay:
    cone, turn = cone_at(leg, y, mass_level), (sincos(2.0 * math.pi * angle_level), full(1.0))
    if event.pulled:
        sin, cos = across_components(leg.axis, event.pull[0], event.pull[1], full(0.0))
        turn = aimed(turn[0], cone.across * sin, cone.across * cos)
    return decay_at(leg, response, cone, turn)


@inline
def is_exact(pair: Pair) -> bool:
    """Whether the visible parts are the same at every point, so that a `LineMap` needs only u."""
    unweighed = first(pair.two.kind) == r.UNWEIGHED_HADRON
    return not (unweighed or is_smeared(pair.one) or is_smeared(pair.two))


@inline
def visible_at(event: Event, levels: Levels) -> Visible:
    one, response1 = _true_leg(event.pair.one, event.shapes[0], levels.mass1, levels.response1)
    two, response2 = _true_leg(event.pair.two, event.shapes[1], levels.mass2, levels.response2)
    return Visible(one, two, response1, response2)


@inline
def line_map_at(
    event: Event, model: Model, smeared: bool, visible: Visible, u: Real, du: Real
) -> LineMap:
    (one, two, response1, response2), correlation = visible, model.correlation
    box = Box(one.y_low, one.y_high, two.y_low, two.y_high)
    if smeared:
        box = Box(
            apparent_ratio(one.y_low, response1.x, correlation),
            apparent_ratio(one.y_high, response1.x, correlation),
            apparent_ratio(two.y_low, response2.x, correlation),
            apparent_ratio(two.y_high, response2.x, correlation),
        )
    line = make_line(event.plane, box, u, _WINDOW)
    low = (line.start - line.best) / line.width
    before, span = _student_range(low, low + line.length / line.width)
    return LineMap(line, du, before, span)


@inline
def no_line_map() -> LineMap:
    x = full(0.0)
    return LineMap(Line(x, x, x, x, x, x, x, x), x, x, x)


@inline
def ratios_on(
    line_map: LineMap, model: Model, smeared: bool, visible: Visible, level: Real
) -> tuple[Real, Real, Real]:
    """The true y1 and y2, and the Jacobian from the levels of u and v to the apparent ones."""
    line = line_map.line
    offset, stretch = _student(level, line_map.before, line_map.span)
    y1, y2, dv = ratios_at(line, line.best + line.width * offset)
    jacobian = line.product * line_map.du
    if first(visible.one.kind) != r.PROMPT:  # whose line is a single point
        jacobian *= dv * line.width * stretch
    if smeared:
        y1 = true_ratio(y1, visible.response1.x, model.correlation)
        y2 = true_ratio(y2, visible.response2.x, model.correlation)
    return y1, y2, jacobian


@inline
def point_of(one: Decay, two: Decay, jacobian: Real) -> Point:
    mass2 = pair_mass2(one.tau, parent_mass2(one.leg), two.tau, parent_mass2(two.leg))
    return Point(one, two, mass2, 0.5 * log(mass2), jacobian * one.turning * two.turning)


@inline
def point_at(
    event: Event, model: Model, levels: Levels, visible: Visible, line_map: LineMap
) -> Point:
    y1, y2, jacobian = ratios_on(line_map, model, len(model.responses) > 0, visible, levels.v)
    one = _decay(event, visible.one, visible.response1, y1, levels.angle1, levels.mass1)
    two = _decay(event, visible.two, visible.response2, y2, levels.angle2, levels.mass2)
    return point_of(one, two, jacobian)
