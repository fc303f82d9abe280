"""The change of variables from the unit cube to the momenta of one event's two taus.

The integrators draw points in the unit cube. Each coordinate, called a *level*, is turned into a
physical variable by the quantile function of a proposal distribution. Each lane holds one point.

There is no likelihood here: `likelihood.py` says how probable a point is. The map comes with its
Jacobian, so a poor proposal needs more points but causes no bias. The only part of phase space that
is left out is where MET fits far worse than it can at the same mass; see `WINDOW`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, first, full, load, maximum, minimum, sqrt, where
from ..numerics.maths import clip, exp, log, sincos
from ..physics import decay, met, transfer, visible_mass
from ..physics.kinematics import Momentum, across_components, around, pair_mass2
from . import rows as r
from .model import Model, response_shape
from .pair import Leg, Pair, make_leg, mean_across2, parent_mass2, read_pair, ring_spread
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

# Along a line of fixed y1 y2, points are drawn only where the chi-squared of MET is within this
# much of its minimum on that line. That leaves out 1 part in 10^5 of a Gaussian's area. Even a
# hypothesis whose pT spectrum is 100 times higher out there loses only 10^-3.
WINDOW = 20.0
# MET can favour one side of the cone on which a tau lies around its leg. The strength of that
# preference is the neutrinos' momentum across the leg times the pull of MET, V^-1 (measured -
# expected). If its square is below this limit, the azimuths are drawn uniformly. That keeps at
# least 87 % of the effective sample size, and drawing them towards the favoured side would cost
# more time than it saves.
_WEAK_PULL = 0.3
# If `ring_spread` is above this, MET is sharp enough that one tau's azimuth restricts the other's,
# and `tied_azimuths` saves more time than it takes.
_RESOLVED = 0.5
# The pull on a ring is computed with a covariance that includes the ring's own, which weakens it.
# This factor makes up for that.
_TIGHTER = 2.0
# Responses (measured over true pT) are drawn around the values that MET requires. This many
# standard deviations of error in MET are allowed for when those values are worked out.
_MET_DEVIATIONS = 1.5
# When the proposal for a response is moved into a tail of the transfer function, its width grows by
# this share of the shift. A tail of power 3.5 falls to half within 0.2 times the shift, and the
# proposal has to be wider than that.
_TAIL_SPREAD = 0.5
# If only part of a leg's pT error shows up in MET (`met_correlation` below 1), MET cannot rule out
# a very low response x. This share of the points is then spread uniformly in log x.
_FAR_SHARE, _LOG_RANGE = 0.25, math.log(transfer.X_MAX / transfer.X_MIN)


class Levels(NamedTuple):
    """A point of the unit cube, most important coordinate first."""

    u: Real  # for u = log(y1 y2); see `proposal/plane.py`
    v: Real
    angle1: Real  # for phi_inv, the neutrinos' azimuth around the leg
    angle2: Real
    mass1: Real  # for the neutrino pair's mass, or for a hadronic mass that is unknown
    mass2: Real
    response1: Real  # measured over true pT
    response2: Real


class Event(NamedTuple):
    """Everything about an event that is the same at all of its points."""

    pair: Pair
    plane: Plane
    tails: Tails
    shapes: tuple[transfer.Shape, transfer.Shape]
    pull: tuple[Real, Real]  # V^-1 times the MET residual, averaged over the posterior
    pulled: bool  # whether the azimuths follow that pull; see `_WEAK_PULL`
    resolved: bool  # whether MET is sharp enough to tie one azimuth to the other


class Response(NamedTuple):
    """How a leg was mismeasured, at one point."""

    x: Real  # measured over true pT
    pull: Real  # (x - mean) / sigma, for the part of x that is due to the transfer function
    stretch: Real  # d pull / d level


class Cone(NamedTuple):
    """A tau before its azimuth is chosen: its momentum lies on a cone around the leg."""

    y: Real
    m_inv2: Real
    m_inv2_range: Real
    along: Real  # its momentum along the leg
    across2: Real
    across: Real


class Azimuth(NamedTuple):
    angle: tuple[Real, Real]  # the sine and the cosine of phi_inv
    turning: Real  # the Jacobian d phi_inv / (2 pi d level), which is 1 for uniform azimuths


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
    """The map from the level of v to a position on a line of fixed u.

    Setting it up is the most expensive step of a point, so points with the same u share one.
    """

    line: Line
    du: Real  # d u / d level
    before: Real  # the line's start and length, as `_student_range` gives them
    span: Real


class Visible(NamedTuple):
    """The true visible parts."""

    one: Leg
    two: Leg
    response1: Response
    response2: Response
    scaled: bool  # false if the response is exactly one in every lane


class Point(NamedTuple):
    one: Decay
    two: Decay
    mass2: Real
    log_mass: Real
    jacobian: Real  # of the map from the levels to y1, y2 and the azimuths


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
        first(ring_spread(pair, across2)) > _RESOLVED,
    )


@inline
def _student_range(low: Real, high: Real) -> tuple[Real, Real]:
    """The `start` and `span` with which `_student` covers t from `low` to `high`."""
    start = low / sqrt(2.0 + low * low)
    return start, high / sqrt(2.0 + high * high) - start


@inline
def _student(level: Real, start: Real, span: Real) -> tuple[Real, Real]:
    """The quantile function of a truncated Student's t, and its derivative.

    The distribution has two degrees of freedom, for which the quantile has a closed form.
    """
    p = start + level * span
    inverse = 1.0 / maximum((1.0 - p) * (1.0 + p), 1e-7)
    root = sqrt(2.0 * inverse)
    return p * root, span * root * inverse


@inline
def _cauchy_centre(x: Real, y: Real) -> tuple[Real, Real]:
    """The parameter of the wrapped Cauchy distribution in `aimed`, as a point in the unit disc."""
    tau = 1.0 + sqrt(1.0 + 4.0 * (x * x + y * y))
    scale = 2.0 / (tau + sqrt(2.0 * tau))
    return x * scale, y * scale


@inline
def aimed_density(angle: tuple[Real, Real], x: Real, y: Real) -> Real:
    """The density at `angle` of the angles that `aimed` gives, over a uniform density."""
    a, b = _cauchy_centre(x, y)
    return (1.0 - a * a - b * b) / (
        (angle[0] - a) * (angle[0] - a) + (angle[1] - b) * (angle[1] - b)
    )


@inline
def aimed(angle: tuple[Real, Real], x: Real, y: Real) -> Azimuth:
    """Map uniform angles to ones that are concentrated where exp(x sin + y cos) is large.

    That target is a von Mises distribution. A Moebius map of the circle gives a wrapped Cauchy
    distribution, which resembles it but has heavier tails, so no point gets a large weight. The
    parameter is the one that Best and Fisher, Appl. Statist. 28 (1979) 152, chose for this target.
    """
    (a, b), (sin, cos) = _cauchy_centre(x, y), angle
    sum_a, sum_b = sin + a, cos + b
    turning = (1.0 - a * a - b * b) / (sum_a * sum_a + sum_b * sum_b)
    return Azimuth((a + turning * sum_a, b + turning * sum_b), turning)


@inline
def is_smeared(leg: Leg) -> bool:
    """Whether this leg has a transfer function. All lanes must hold the same event."""
    return first(leg.response) >= 0.0


@inline
def _response(
    model: Model, leg: Leg, shape: transfer.Shape, likely: tuple[Real, Real], level: Real
) -> Response:
    """Draw the response x, which is the leg's measured over its true pT.

    The proposal is Student's t. Its tails are longer than those of the Crystal Ball, so no point
    gets a large weight.

    `likely` is the range of y that MET suggests if the leg is taken as measured. If that range is
    kinematically forbidden, the leg must be badly mismeasured. The proposal then moves into that
    tail of the transfer function, and widens in proportion to the distance, as a power law does.
    """
    below, above = transfer.tail_lengths(shape)
    lowest = minimum(response_for(leg.y_low, likely[1], model.correlation), transfer.X_MAX)
    highest = maximum(response_for(leg.y_high, likely[0], model.correlation), transfer.X_MIN)
    shift = clip(0.0 * lowest, lowest - shape.mean, highest - shape.mean)
    scale = maximum(0.5 * (below + above), shape.sigma) + _TAIL_SPREAD * abs(shift)
    scale *= minimum(highest, 1.0)
    centre = shift + 0.5 * (above - below) * minimum(highest, 1.0)  # relative to `shape.mean`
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
    """Draw a leg's true mass if it is unknown, and its true pT if it has a transfer function.

    `levels` are the coordinates for the mass and for the response.
    """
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
    """Whether both legs are taken as measured, so that a `LineMap` depends on u alone."""
    unweighed = first(pair.two.kind) == r.UNWEIGHED_HADRON
    return not (unweighed or is_smeared(pair.one) or is_smeared(pair.two))


@inline
def visible_at(
    event: Event, model: Model, legs: tuple[Leg, Leg], levels: Levels, u: Real
) -> Visible:
    """The true visible parts at a point.

    `legs` are the measured legs or, where the pions are known, the sums of the true pions.
    """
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
    """The tau's momentum along and across its leg for the energy ratio y, from Eq. (32)."""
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
    """Both taus' cones, and the Jacobian from the levels of u and v to the true y1 and y2."""
    line = line_map.line
    y1, y2, jacobian = full(1.0), line.product, line.product * line_map.du
    if first(visible.one.kind) != r.PROMPT:  # a prompt leg has y1 = 1, so u alone fixes y2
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
    """Draw phi_inv: uniformly, or towards the side that MET favours if its pull is strong."""
    angle = sincos(2.0 * math.pi * level)
    if not event.pulled:
        return Azimuth(angle, full(1.0))
    sin, cos = across_components(leg.axis, event.pull[0], event.pull[1], full(0.0))
    return aimed(angle, cone.across * sin, cone.across * cos)


@inline
def _towards(v: met.Covariance, x: Real, y: Real, leg: Leg, cone: Cone, level: Real) -> Azimuth:
    """Draw an azimuth, mostly towards the MET residual (x, y), which has the covariance `v`."""
    _, _, pull_x, pull_y = met.gaussian(v, x, y)
    sin, cos = across_components(leg.axis, pull_x, pull_y, full(0.0))
    reach = _TIGHTER * cone.across
    return aimed(sincos(2.0 * math.pi * level), reach * sin, reach * cos)


@inline
def tied_azimuths(
    pair: Pair, visible: Visible, cones: tuple[Cone, Cone, Real], levels: Levels
) -> tuple[Azimuth, Azimuth]:
    """Draw both azimuths together, for a MET that is sharp enough to correlate them.

    The first tau's is drawn towards the MET residual at this point. The second tau's is drawn
    towards the residual that is left once the first tau is fixed.
    """
    one, two, a, b = cones[0], cones[1], visible.one.axis, visible.two.axis
    pt1, pt2 = one.along * a.sin_theta, two.along * b.sin_theta
    x, y = pair.total_x - pt2 * b.cos_phi, pair.total_y - pt2 * b.sin_phi
    v = met.widened(pair.covariance, b, two.across * two.across)
    both = met.widened(v, a, one.across * one.across)
    turn = _towards(both, x - pt1 * a.cos_phi, y - pt1 * a.sin_phi, visible.one, one, levels.angle1)
    tau = around(a, one.along, one.across, turn.angle, one.y * visible.one.energy)
    return turn, _towards(v, x - tau.px, y - tau.py, visible.two, two, levels.angle2)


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
    """Read a coordinate through the tent map 1 - |2x - 1|, which keeps it uniform.

    The integrand then has the same value at both ends. A lattice converges faster for such a
    periodic integrand, and a Markov chain can step out through one face of the cube and in through
    the opposite one.
    """
    return 1.0 - abs(2.0 * load(cube, (dimension, 0)) - 1.0)


@inline
def levels_of(cube: Array) -> Levels:
    """Read a point of the cube.

    The angles are not folded, because they are periodic already. Nor is u, because the integrand
    vanishes at both of its ends.
    """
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
