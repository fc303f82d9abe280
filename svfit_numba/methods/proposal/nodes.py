"""The likelihood at the quadrature nodes of one line of fixed u. Each lane holds one event.

The neutrinos are taken as collinear with their legs, and the mean spread of their sideways momenta
is added to the MET covariance. With a transfer function, y means the *apparent* ratio: the tau's
energy over the leg's measured one, as MET sees it. The response is then integrated out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.jit import inline
from ...numerics.lanes import Array, Real, full, largest, maximum, minimum, where
from ...numerics.maths import rough_exp
from ...numerics.quadrature import gauss_legendre
from ...physics import met, transfer, visible_mass
from ...physics.constants import TAU_MASS2
from ...physics.decay import leptonic_weight
from .. import rows as r
from ..model import Model, response_shape
from ..pair import Leg, Pair, collinear_covariance, mean_across2
from .plane import Box, Line, Plane, apparent_ratio, make_line, position_of, ratios_at, response_for

_BELOW, _INSIDE, _ABOVE = range(3)


class Rule(NamedTuple):
    """The positions and weights of the quadrature nodes along a line.

    With a transfer function a line has three pieces: the middle one, which is possible with the
    legs as measured, and one on each side that needs a leg to be mismeasured. The integrand changes
    abruptly at the joints, so each piece has its own nodes.
    """

    pieces: Array
    positions: Array
    weights: Array
    window: float


class Hadron(NamedTuple):
    """What `hadron_weight` needs beside the leg."""

    shape: transfer.Shape
    smeared: bool  # whether the leg has a transfer function in any lane
    unweighed: bool


class SurveyedPair(NamedTuple):
    """What all lines of an event share."""

    pair: Pair
    box: Box
    hadrons: tuple[Hadron, Hadron]
    plain: bool  # true if no lane has a transfer function or an unknown mass


class SurveyLine(NamedTuple):
    line: Line
    enter: Real  # the positions between which both legs are possible as measured
    leave: Real
    chi2: Real  # of MET at the line's best point; weights are relative to that point


class Node(NamedTuple):
    weight: Real
    y1: Real
    y2: Real
    pull_x: Real
    pull_y: Real


def make_rule(model: Model, inside: tuple[Array, Array], tail_nodes: int, window: float) -> Rule:
    """`inside` has the positions and weights of the middle piece; see `Rule`."""
    tail = gauss_legendre(tail_nodes)
    rules = (
        {_BELOW: tail, _INSIDE: inside, _ABOVE: tail} if len(model.responses) else {_INSIDE: inside}
    )
    positions, weights = np.concatenate(list(rules.values()), axis=1)
    return Rule(
        np.repeat(list(rules), [len(rule[0]) for rule in rules.values()]),
        positions,
        weights,
        window,
    )


@inline
def _limits(model: Model, leg: Leg) -> tuple[Real, Real]:
    """The range of the apparent y, over all responses that the transfer function allows.

    None is cut off, because at kappa = 0 the lowest ones can hold most of a posterior.
    """
    lowest = apparent_ratio(leg.y_low, transfer.X_MAX, model.correlation)
    highest = apparent_ratio(leg.y_high, transfer.X_MIN, model.correlation)
    exact = leg.response < 0.0
    return where(exact, leg.y_low, lowest), where(exact, leg.y_high, highest)


@inline
def _hadron(model: Model, leg: Leg) -> Hadron:
    shape = response_shape(model, leg.response)
    # Spare lanes are filled with zeros, which name the first transfer function even if none exists.
    smeared = len(model.responses) > 0 and largest(leg.response) >= 0.0
    return Hadron(shape, smeared, largest(leg.kind) == r.UNWEIGHED_HADRON)


@inline
def surveyed_pair(pair: Pair, model: Model) -> SurveyedPair:
    hadrons = _hadron(model, pair.one), _hadron(model, pair.two)
    one, two = _limits(model, pair.one), _limits(model, pair.two)
    plain = len(model.responses) == 0 and largest(pair.two.kind) < r.UNWEIGHED_HADRON
    return SurveyedPair(pair, Box(one[0], one[1], two[0], two[1]), hadrons, plain)


@inline
def met_at(pair: Pair, y1: Real, y2: Real) -> tuple[Real, Real, Real, Real]:
    """The result of `met.gaussian` for collinear neutrinos at the energy ratios y1 and y2."""
    v = collinear_covariance(pair, mean_across2(pair.one, y1), mean_across2(pair.two, y2))
    x = pair.total_x - y1 * pair.one.px - y2 * pair.two.px
    y = pair.total_y - y1 * pair.one.py - y2 * pair.two.py
    return met.gaussian(v, x, y)


@inline
def hadron_weight(model: Model, leg: Leg, hadron: Hadron, y: Real) -> Real:
    """The factor for a hadronic leg with an unknown mass or a transfer function; otherwise one."""
    weight = full(1.0)
    if hadron.unweighed:
        weight = where(leg.kind == r.UNWEIGHED_HADRON, visible_mass.marginal_weight(1.0 / y), 1.0)
    # Integrate the transfer function times 1/x over the responses x that make y possible.
    if hadron.smeared:
        tables, start = model.response_weights, maximum(leg.response, 0.0) * transfer.KNOTS
        low = response_for(leg.y_low, y, model.correlation)
        high = response_for(leg.y_high, y, model.correlation)
        below = transfer.weight_below(tables, start, hadron.shape, low)
        smeared = transfer.weight_below(tables, start, hadron.shape, high) - below
        weight = where(leg.response < 0.0, weight, weight * smeared)
    return weight


@inline
def with_leptons(pair: Pair, weight: Real, y1: Real, y2: Real, over_product: Real) -> Real:
    """Multiply `weight` by the decay weight of each leptonic leg.

    `leptonic_weight` is for a massless lepton. A mass reduces the neutrinos' phase space as a
    larger z would, so we allow for it by shifting z.
    """
    first = leptonic_weight(y2 * over_product + (y1 - 1.0) * (pair.one.mass2 * (1.0 / TAU_MASS2)))
    second = leptonic_weight(y1 * over_product + (y2 - 1.0) * (pair.two.mass2 * (1.0 / TAU_MASS2)))
    weight = where(pair.one.kind == r.LEPTON, weight * abs(first), weight)
    return where(pair.two.kind == r.LEPTON, weight * abs(second), weight)


@inline
def survey_line_at(
    surveyed: SurveyedPair, model: Model, plane: Plane, u: Real, window: float
) -> SurveyLine:
    line, one, two = make_line(plane, surveyed.box, u, window), surveyed.pair.one, surveyed.pair.two
    enter, leave = line.start, line.start + line.length
    if len(model.responses) > 0:
        a = position_of(line, maximum(one.y_low, line.product / two.y_high))
        b = position_of(line, minimum(one.y_high, line.product / two.y_low))
        enter, leave = minimum(a, b), maximum(a, b)
    y1, y2, _ = ratios_at(line, line.best)
    return SurveyLine(line, enter, leave, met_at(surveyed.pair, y1, y2)[0])


@inline
def node_at(surveyed: SurveyedPair, model: Model, stretch: SurveyLine, rule: Rule, j: int) -> Node:
    """Node number `j` of a line.

    Its weight is per unit of u. The caller has to multiply it by exp(u - stretch.chi2 / 2), and to
    apply `plane.measure`.
    """
    pair, line, start, span = surveyed.pair, stretch.line, stretch.line.start, stretch.line.length
    if len(model.responses) > 0:
        start, span = stretch.enter, stretch.leave - stretch.enter
        if rule.pieces[j] == _BELOW:
            start, span = line.start, stretch.enter - line.start
        elif rule.pieces[j] == _ABOVE:
            start, span = stretch.leave, maximum(line.length - (stretch.leave - line.start), 0.0)
    y1, y2, dv = ratios_at(line, start + span * rule.positions[j])
    chi2, norm, pull_x, pull_y = met_at(pair, y1, y2)
    weight = rough_exp(0.5 * stretch.chi2 - 0.5 * chi2) * norm * (dv * span * rule.weights[j])
    weight = with_leptons(pair, weight, y1, y2, 1.0 / line.product)
    if not surveyed.plain:
        weight *= hadron_weight(model, pair.one, surveyed.hadrons[0], y1)
        weight *= hadron_weight(model, pair.two, surveyed.hadrons[1], y2)
    return Node(weight, y1, y2, pull_x, pull_y)


@inline
def pair_pt(pair: Pair, pull_x: Real, pull_y: Real) -> tuple[Real, Real]:
    """The pair's most likely px and py: the measured values minus the MET's estimated error.

    That error is only part of the MET residual. The neutrinos' sideways momenta make up the rest.
    """
    v = pair.covariance
    return (
        pair.total_x - v.xx * pull_x - v.xy * pull_y,
        pair.total_y - v.xy * pull_x - v.yy * pull_y,
    )


@inline
def accumulated(sums: Node, node: Node) -> Node:
    """Add a node to `sums`, which holds the total weight and weighted sums of the other fields."""
    w = node.weight
    return Node(
        sums.weight + w,
        sums.y1 + w * node.y1,
        sums.y2 + w * node.y2,
        sums.pull_x + w * node.pull_x,
        sums.pull_y + w * node.pull_y,
    )


@inline
def no_nodes() -> Node:
    tiny = full(1e-30)
    return Node(tiny, tiny, tiny, full(0.0), full(0.0))


@inline
def mean_of(sums: Node) -> Node:
    over = 1.0 / sums.weight
    return Node(sums.weight, sums.y1 * over, sums.y2 * over, sums.pull_x * over, sums.pull_y * over)
