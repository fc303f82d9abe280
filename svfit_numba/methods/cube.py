"""The map from the unit cube to the two taus of one event; a point per lane.

This is a change of variables and nothing else: `likelihood.py` says how probable a point is. The
map follows the proposal and comes with its Jacobian, so a poor proposal costs points and causes no
bias. The one thing that it leaves out is the ends of each line, beyond `WINDOW`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, first, full, load, maximum, minimum, sqrt, where
from ..numerics.maths import clip, exp, log, sincos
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
    likely_ratios,
    make_line,
    make_plane,
    ratios_at,
    response_for,
    true_ratio,
)

# A sampled line ends where chi-squared has risen by this much. A Gaussian has 1 part in 10^5 of its
# area beyond, and a hypothesis whose spectrum is 100 times higher there still loses only 10^-3.
WINDOW = 20.0
# Of (k times pull)^2. Below it, flat azimuths keep 87 % of the effective points or more, and aiming
# them takes longer than it saves.
_WEAK_PULL = 0.3
# A response is aimed at what MET asks for even if MET is off by this many standard deviations.
_MET_DEVIATIONS = 1.5
_TAIL_SPREAD = 0.5  # of the shift: a tail of power 3.5 halves within 0.2 of it, and t must be wider
# If MET does not inherit all of a leg's error, it cannot rule out a very low response. Then this
# share of the points is spread evenly in log x.
_FAR_SHARE, _LOG_RANGE = 0.25, math.log(transfer.X_MAX / transfer.X_MIN)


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
    pull: Real  # the transfer function's part of x, in widths from its mean
    stretch: Real  # d pull / d level


class Cone(NamedTuple):
    """A tau before its azimuth is chosen."""

    y: Real
    m_inv2: Real
    m_inv2_range: Real
    along: Real  # its momentum along the leg
    across2: Real
    across: Real


class Azimuth(NamedTuple):
    angle: tuple[Real, Real]  # the sine and the cosine of phi_inv
    turning: Real  # d phi_inv / (2 pi d level)


class Decay(NamedTuple):
    """One tau, in the variables of section 2.4."""

    leg: Leg  # the true visible part
    response: Response
    y: Real
    m_inv2: Real
    m_inv2_range: Real  # d m_inv^2 / d level
    across2: Real  # the neutrinos' squared momentum across the leg; negative if impossible
    tau: Momentum


class LineMap(NamedTuple):
    """The map from a level to a line of fixed u. Making it is the costliest part of a point."""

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
    scaled: bool  # false if x is one in every lane


class Point(NamedTuple):
    one: Decay
    two: Decay
    mass2: Real
    log_mass: Real
    jacobian: Real  # from the levels to y1 and y2, and to the azimuths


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
def aimed(angle: tuple[Real, Real], x: Real, y: Real) -> Azimuth:
    """Crowd flat angles to where exp(x sin + y cos) is large.

    A Moebius map of the circle gives the wrapped Cauchy distribution, whose tails are heavy. Its
    parameter is that of Best and Fisher, Appl. Statist. 28 (1979) 152, for sampling such a target.
    """
    (a, b), (sin, cos) = _cauchy_centre(x, y), angle
    sum_a, sum_b = sin + a, cos + b
    turning = (1.0 - a * a - b * b) / (sum_a * sum_a + sum_b * sum_b)
    return Azimuth((a + turning * sum_a, b + turning * sum_b), turning)


@inline
def is_smeared(leg: Leg) -> bool:
    """Whether the event in these lanes has a transfer function for this leg."""
    return first(leg.response) >= 0.0


@inline
def _response(
    model: Model, leg: Leg, shape: transfer.Shape, likely: tuple[Real, Real], level: Real
) -> Response:
    """From Student's t, whose tails are longer than the Crystal Ball's, so that no weight is large.

    Where the `likely` range of the apparent y is beyond the leg's limits, only a response in a tail
    is possible. The points move there, and spread as a power law does.
    """
    below, above = transfer.tail_lengths(shape)
    lowest = minimum(response_for(leg.y_low, likely[1], model.correlation), transfer.X_MAX)
    highest = maximum(response_for(leg.y_high, likely[0], model.correlation), transfer.X_MIN)
    shift = clip(0.0 * lowest, lowest - shape.mean, highest - shape.mean)
    scale = maximum(0.5 * (below + above), shape.sigma) + _TAIL_SPREAD * abs(shift)
    scale *= minimum(highest, 1.0)
    centre = shift + 0.5 * (above - below) * minimum(highest, 1.0)  # from the mean
    low, high = transfer.X_MIN - shape.mean, transfer.X_MAX - shape.mean
    start, span = _student_range((low - centre) / scale, (high - centre) / scale)
    share = _FAR_SHARE if model.correlation < 1.0 else 0.0
    offset, slope = _student((level - share) * (1.0 / (1.0 - share)), start, span)
    offset, slope = maximum(centre + scale * offset, low), scale * slope
    if share > 0.0:
        far = exp(level * (_LOG_RANGE / share)) * transfer.X_MIN - shape.mean
        offset = where(level < share, far, offset)
        t = (offset - centre) / scale
        root = sqrt(2.0 + t * t)
        density = (2.0 - 2.0 * share) / (root * root * root * scale * span)
        slope = 1.0 / (density + (share / _LOG_RANGE) / (shape.mean + offset))
    return Response(shape.mean + offset, offset / shape.sigma, slope / shape.sigma)


@inline
def _true_leg(
    model: Model,
    leg: Leg,
    shape: transfer.Shape,
    likely: tuple[Real, Real],
    levels: tuple[Real, Real],
) -> tuple[Leg, Response]:
    """Draw what the detector did not pin down. `levels` are for the mass and the response."""
    response = Response(full(1.0), full(0.0), full(1.0))
    if first(leg.kind) == r.UNWEIGHED_HADRON:
        mass = visible_mass.quantile(levels[0])
        leg = make_leg(full(r.HADRON), leg.response, leg.axis, leg.p, mass * mass)
    if is_smeared(leg):
        response = _response(model, leg, shape, likely, levels[1])
        leg = make_leg(leg.kind, leg.response, leg.axis, leg.p / response.x, leg.mass2)
    return leg, response


@inline
def is_exact(pair: Pair) -> bool:
    """Whether the visible parts are the same at every point, so that a `LineMap` needs only u."""
    unweighed = first(pair.two.kind) == r.UNWEIGHED_HADRON
    return not (unweighed or is_smeared(pair.one) or is_smeared(pair.two))


@inline
def visible_at(
    event: Event, model: Model, legs: tuple[Leg, Leg], levels: Levels, u: Real
) -> Visible:
    """`legs` are the pair's, or the sums of their true pions."""
    smeared, box = is_smeared(legs[0]) or is_smeared(legs[1]), Box(u, u, u, u)
    if smeared:
        box = likely_ratios(event.plane, event.pair, u, _MET_DEVIATIONS)
    levels1, levels2 = (levels.mass1, levels.response1), (levels.mass2, levels.response2)
    one, x1 = _true_leg(model, legs[0], event.shapes[0], (box.low1, box.high1), levels1)
    two, x2 = _true_leg(model, legs[1], event.shapes[1], (box.low2, box.high2), levels2)
    return Visible(one, two, x1, x2, smeared)


@inline
def line_map_at(event: Event, model: Model, visible: Visible, u: Real, du: Real) -> LineMap:
    (one, two, response1, response2, scaled), correlation = visible, model.correlation
    box = Box(one.y_low, one.y_high, two.y_low, two.y_high)
    if scaled:
        box = Box(
            apparent_ratio(one.y_low, response1.x, correlation),
            apparent_ratio(one.y_high, response1.x, correlation),
            apparent_ratio(two.y_low, response2.x, correlation),
            apparent_ratio(two.y_high, response2.x, correlation),
        )
    line = make_line(event.plane, box, u, WINDOW)
    low = (line.start - line.best) / line.width
    before, span = _student_range(low, low + line.length / line.width)
    return LineMap(line, du, before, span)


@inline
def _cone_at(leg: Leg, y: Real, mass_level: Real) -> Cone:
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
def cones_at(
    model: Model, levels: Levels, visible: Visible, line_map: LineMap
) -> tuple[Cone, Cone, Real]:
    """Also returns the Jacobian from the levels of u and v to the true y1 and y2."""
    line = line_map.line
    y1, y2, jacobian = full(1.0), line.product, line.product * line_map.du
    if first(visible.one.kind) != r.PROMPT:  # which has y = 1, and leaves all of u to the tau
        offset, stretch = _student(levels.v, line_map.before, line_map.span)
        y1, y2, dv = ratios_at(line, line.best + line.width * offset)
        jacobian *= dv * line.width * stretch
    if visible.scaled:
        y1 = true_ratio(y1, visible.response1.x, model.correlation)
        y2 = true_ratio(y2, visible.response2.x, model.correlation)
        jacobian *= visible.response1.x * visible.response2.x
    one, two = _cone_at(visible.one, y1, levels.mass1), _cone_at(visible.two, y2, levels.mass2)
    return one, two, jacobian


@inline
def azimuth_by_met(event: Event, leg: Leg, cone: Cone, level: Real) -> Azimuth:
    angle = sincos(2.0 * math.pi * level)
    if not event.pulled:
        return Azimuth(angle, full(1.0))
    sin, cos = across_components(leg.axis, event.pull[0], event.pull[1], full(0.0))
    return aimed(angle, cone.across * sin, cone.across * cos)


@inline
def _decay_at(leg: Leg, response: Response, cone: Cone, azimuth: Azimuth) -> Decay:
    """The tau from its visible part: Eq. (31)."""
    tau = around(leg.axis, cone.along, cone.across, azimuth.angle, cone.y * leg.energy)
    return Decay(leg, response, cone.y, cone.m_inv2, cone.m_inv2_range, cone.across2, tau)


@inline
def point_of(
    visible: Visible, cones: tuple[Cone, Cone, Real], first_turn: Azimuth, second_turn: Azimuth
) -> Point:
    one = _decay_at(visible.one, visible.response1, cones[0], first_turn)
    two = _decay_at(visible.two, visible.response2, cones[1], second_turn)
    mass2 = pair_mass2(one.tau, parent_mass2(one.leg), two.tau, parent_mass2(two.leg))
    jacobian = cones[2] * first_turn.turning * second_turn.turning
    return Point(one, two, mass2, 0.5 * log(mass2), jacobian)


@inline
def point_at(event: Event, model: Model, levels: Levels, u: Real, du: Real) -> Point:
    """All the steps above in one, for legs without pions or vertices."""
    visible = visible_at(event, model, (event.pair.one, event.pair.two), levels, u)
    cones = cones_at(model, levels, visible, line_map_at(event, model, visible, u, du))
    return point_of(
        visible,
        cones,
        azimuth_by_met(event, visible.one, cones[0], levels.angle1),
        azimuth_by_met(event, visible.two, cones[1], levels.angle2),
    )


@inline
def folded(cube: Array, dimension: int) -> Real:
    """Folding makes the integrand periodic, which a lattice and a walk on the torus both want."""
    return 1.0 - abs(2.0 * load(cube, (dimension, 0)) - 1.0)


@inline
def levels_of(cube: Array) -> Levels:
    """The angles are periodic as they are, and the integrand vanishes at both ends of u."""
    return Levels(
        u=load(cube, (0, 0)),
        v=folded(cube, 1),
        angle1=load(cube, (2, 0)),
        angle2=load(cube, (3, 0)),
        mass1=folded(cube, 4),
        mass2=folded(cube, 5),
        response1=folded(cube, 6),
        response2=folded(cube, 7),
    )
