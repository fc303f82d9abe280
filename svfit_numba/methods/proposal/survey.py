"""The collinear posterior by quadrature, one event per lane.

The neutrinos are taken along the visible directions, and their mean spread is added to the MET
covariance. What remains is an integral over the plane of `plane.py`, done as `ROWS` lines of fixed
mass. `fast` reports it; the samplers use it to aim their proposals.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    gather,
    largest,
    load,
    maximum,
    minimum,
    numbered,
    sqrt,
    store,
    where,
)
from ...numerics.maths import LOG_ZERO, exp, log
from ...numerics.quadrature import gauss_legendre
from ...physics import visible_mass
from ...physics.decay import leptonic_weight
from ...physics.kinematics import one_minus_cos
from ...physics.met import determinant
from ...physics.transfer import X_MAX
from .. import rows as r
from ..model import Model, log_constraint, log_prior
from ..pair import Leg, Pair, collinear_covariance, mean_across2, parent_mass2
from .plane import Box, Plane, apparent_ratio, make_line, make_plane, measure, ratios_at

ROWS, NODES = 56, 14  # enough for quantiles to 0.2 %, which is the collinear form's own error
STRIDE = 2  # the nodes of every second row are kept, for the fields beside the mass
_POSITIONS, _NODE_WEIGHTS = gauss_legendre(NODES)
_ZOOMS, _ZOOM_ROWS = 4, 10  # each zoom can narrow the range of u fivefold
_DEPTH = 9.0  # the range of u ends where the density has fallen by exp(-_DEPTH)
_EVEN_RANGE = 0.3  # rows are evenly spaced over about this much of u, and then spread out
# The range of a response that the survey covers: its tails hold about 10^-3 beyond this many
# widths.
_WIDTHS_BELOW, _WIDTHS_ABOVE, _LOWEST_RESPONSE = 20.0, 12.0, 0.2

# A row's `weight` is `factor` times the sum of its nodes' weights, and those of all rows sum to
# one.
ROW = numbered("u", "step", "log_mass", "blur2", "weight", "log_factor", "factor", "slope")
NODE = numbered("weight", "y1", "pull_x", "pull_y", "log_y", "pt", "eta", "slope")


class Survey(NamedTuple):
    rows: Array  # [quantity, row, lane]
    nodes: Array  # [quantity, node, lane]


class Centre(NamedTuple):
    """The posterior's most likely point, roughly."""

    y1: Real
    y2: Real
    chi2: Real


def allocate() -> Survey:
    return Survey(
        aligned(ROW.count, ROWS, WIDTH), aligned(NODE.count, ROWS // STRIDE * NODES, WIDTH)
    )


@inline
def _likelihood(pair: Pair, y1: Real, y2: Real) -> tuple[Real, Real, Real, Real]:
    """chi-squared, 1 / sqrt|V|, and the pull: the inverse covariance times the residual."""
    v = collinear_covariance(pair, mean_across2(pair.one, y1), mean_across2(pair.two, y2))
    x = pair.total_x - y1 * pair.one.px - y2 * pair.two.px
    y = pair.total_y - y1 * pair.one.py - y2 * pair.two.py
    inverse = 1.0 / determinant(v)
    pull_x, pull_y = (v.yy * x - v.xy * y) * inverse, (v.xx * y - v.xy * x) * inverse
    return x * pull_x + y * pull_y, sqrt(inverse), pull_x, pull_y


@routine
def row_mass(
    pair: Pair, product: Real, y1: Real, y2: Real, pull_x: Real, pull_y: Real
) -> tuple[Real, Real]:
    """The mean and variance of log m on a line, to first order in the neutrinos' angles."""
    one, two = pair.one, pair.two
    k1, k2 = mean_across2(one, y1), mean_across2(two, y2)
    e1, e2 = y1 * one.energy, y2 * two.energy
    m1, m2 = parent_mass2(one), parent_mass2(two)
    opening = one_minus_cos(one.axis, two.axis)
    cos, ratio = 1.0 - opening, e2 / e1
    mass2 = m1 + m2 + 2.0 * product * one.energy * two.energy * opening
    mass2 = maximum(mass2 + cos * (ratio * (m1 + k1) + (m2 + k2) / ratio), m1 + m2)
    # MET pulls each tau sideways, towards or away from the other.
    pull1 = (pull_x * one.px + pull_y * one.py) / one.p
    pull2 = (pull_x * two.px + pull_y * two.py) / two.p
    shift = e2 * k1 * (pull2 - cos * pull1) + e1 * k2 * (pull1 - cos * pull2)
    blur2 = (
        0.5
        * (e2 * e2 * k1 + e1 * e1 * k2)
        * maximum(opening * (2.0 - opening), 0.0)
        / (mass2 * mass2)
    )
    return 0.5 * log(maximum(mass2 - shift, 0.5 * mass2)) - blur2, blur2


@inline
def response_width(model: Model, leg: Leg) -> Real:
    if len(model.responses) == 0:
        return full(0.0)
    at = maximum(leg.response, 0.0)
    width = gather(model.responses, at + 1.0) + abs(gather(model.responses, at) - 1.0)
    return where(leg.response < 0.0, 0.0, width)


@inline
def _limits(model: Model, leg: Leg, width: Real) -> tuple[Real, Real]:
    """The range of the apparent y, which a transfer function widens."""
    low = apparent_ratio(leg.y_low, minimum(1.0 + _WIDTHS_ABOVE * width, X_MAX), model.correlation)
    high = apparent_ratio(
        leg.y_high, maximum(1.0 - _WIDTHS_BELOW * width, _LOWEST_RESPONSE), model.correlation
    )
    return where(width > 0.0, low, leg.y_low), where(width > 0.0, high, leg.y_high)


@inline
def _leg_weight(leg: Leg, y: Real, z: Real, width: Real, plain: bool) -> Real:
    """z = 1 / y. `plain`: no lane has a transfer function or lacks a mass."""
    weight = where(leg.kind == r.LEPTON, maximum(leptonic_weight(z), 0.0), 1.0)
    if plain:
        return weight
    weight = where(leg.kind == r.UNWEIGHED_HADRON, visible_mass.marginal_weight(z), weight)
    # A sketch of the transfer function's tails, good enough to aim proposals.
    outside = maximum(maximum(leg.y_low - y, 1.0 - leg.y_high * z), 0.0) / maximum(width, 1e-6)
    return where(width > 0.0, weight / (1.0 + outside * outside * (1.0 + 0.3 * outside)), weight)


@inline
def _zoom(pair: Pair, model: Model, box: Box, envelope: Array) -> tuple[Real, Real, Centre]:
    """Narrow down the range of u, from the density at each line's best point."""
    low, high = log(box.low1 * box.low2), log(box.high1 * box.high2)
    centre = Centre(
        minimum(2.0, 0.5 + 0.5 * box.high1), minimum(2.0, 0.5 + 0.5 * box.high2), full(0.0)
    )
    for _ in range(_ZOOMS):
        plane = make_plane(pair, centre.y1, centre.y2)
        step, top = (high - low) * (1.0 / _ZOOM_ROWS), full(LOG_ZERO)
        for i in range(_ZOOM_ROWS):
            u = low + (i + 0.5) * step
            line = make_line(plane, box, u)
            y1, y2 = ratios_at(pair, line, line.best)
            chi2, norm, pull_x, pull_y = _likelihood(pair, y1, y2)
            log_mass, blur2 = row_mass(pair, y1 * y2, y1, y2, 0.0 * pull_x, 0.0 * pull_y)
            density = log(norm * measure(pair, line.length + 1e-6)) + u - 0.5 * chi2
            density += log_prior(model, pair.kappa, log_mass) + log_constraint(
                model, log_mass, 2.0 * blur2
            )
            store(envelope, (i, 0), density)
            better, top = density > top, maximum(density, top)
            centre = Centre(
                where(better, y1, centre.y1),
                where(better, y2, centre.y2),
                where(better, chi2, centre.chi2),
            )
        first, last = full(_ZOOM_ROWS), full(-1.0)
        for i in range(_ZOOM_ROWS):
            inside = load(envelope, (i, 0)) >= top - _DEPTH
            first, last = where(inside, minimum(first, i), first), where(inside, i, last)
        low, high = (
            maximum(low + (first - 0.5) * step, low),
            minimum(low + (last + 1.5) * step, high),
        )
    return low, high, centre


@inline
def _integrate_row(
    pair: Pair,
    model: Model,
    plane: Plane,
    box: Box,
    widths: tuple[Real, Real],
    plain: bool,
    work: Survey,
    i: int,
) -> None:
    """Leaves in `log_factor` the logarithm of the factor that the row's nodes lack."""
    rows, nodes = work
    u = load(rows, (ROW.u, i, 0))
    line = make_line(plane, box, u)
    y1, y2 = ratios_at(pair, line, line.best)
    reference = _likelihood(pair, y1, y2)[0]
    total, inverse = full(1e-30), 1.0 / (y1 * y2)
    sum1, sum2, sum_x, sum_y = total * y1, total * y2, full(0.0), full(0.0)
    for j in range(NODES):
        y1, y2 = ratios_at(pair, line, line.length * _POSITIONS[j])
        chi2, norm, pull_x, pull_y = _likelihood(pair, y1, y2)
        weight = exp(minimum(0.5 * (reference - chi2), 30.0)) * norm * _NODE_WEIGHTS[j]
        weight *= _leg_weight(pair.one, y1, y2 * inverse, widths[0], plain)
        weight *= _leg_weight(pair.two, y2, y1 * inverse, widths[1], plain)
        total += weight
        sum1, sum2 = sum1 + weight * y1, sum2 + weight * y2
        sum_x, sum_y = sum_x + weight * pull_x, sum_y + weight * pull_y
        if i % STRIDE == 0 and not model.mass_only:
            node = i // STRIDE * NODES + j
            store(nodes, (NODE.weight, node, 0), weight)
            store(nodes, (NODE.y1, node, 0), y1)
            store(nodes, (NODE.pull_x, node, 0), pull_x)
            store(nodes, (NODE.pull_y, node, 0), pull_y)
    over = 1.0 / total
    log_mass, blur2 = row_mass(
        pair, line.root * line.root, sum1 * over, sum2 * over, sum_x * over, sum_y * over
    )
    scale = log(measure(pair, line.length) * load(rows, (ROW.step, i, 0))) + u - 0.5 * reference
    tilt = pair.kappa * blur2  # how far m^-kappa moves a Gaussian in log m
    scale += (
        log_prior(model, pair.kappa, log_mass) + log_constraint(model, log_mass, blur2)
    ) + 0.5 * pair.kappa * tilt
    store(rows, (ROW.log_factor, i, 0), scale)
    store(rows, (ROW.log_mass, i, 0), log_mass - tilt)
    store(rows, (ROW.blur2, i, 0), blur2)
    store(rows, (ROW.weight, i, 0), total)


@inline
def _normalise(rows: Array) -> None:
    top = full(LOG_ZERO)
    for i in range(ROWS):
        top = maximum(load(rows, (ROW.log_factor, i, 0)) + log(load(rows, (ROW.weight, i, 0))), top)
    total = full(0.0)
    for i in range(ROWS):
        scale = exp(load(rows, (ROW.log_factor, i, 0)) - top)
        total += scale * load(rows, (ROW.weight, i, 0))
        store(rows, (ROW.factor, i, 0), scale)
    for i in range(ROWS):
        scale = load(rows, (ROW.factor, i, 0)) / total
        store(rows, (ROW.factor, i, 0), scale)
        store(rows, (ROW.weight, i, 0), scale * load(rows, (ROW.weight, i, 0)))


@inline
def survey(pair: Pair, model: Model, work: Survey) -> Centre:
    widths = response_width(model, pair.one), response_width(model, pair.two)
    plain = len(model.responses) == 0 and largest(pair.two.kind) < r.UNWEIGHED_HADRON
    limits1, limits2 = _limits(model, pair.one, widths[0]), _limits(model, pair.two, widths[1])
    box = Box(limits1[0], limits1[1], limits2[0], limits2[1])
    low, high, centre = _zoom(pair, model, box, work.rows[ROW.weight])
    plane = make_plane(pair, centre.y1, centre.y2)
    growth = log(1.001 + (high - low) * (1.0 / _EVEN_RANGE))
    even = (high - low) / (exp(growth) - 1.0)
    for i in range(ROWS):
        stretch = even * exp(growth * ((i + 0.5) / ROWS))
        store(work.rows, (ROW.u, i, 0), low + (stretch - even))
        store(work.rows, (ROW.step, i, 0), stretch * growth * (1.0 / ROWS))
        _integrate_row(pair, model, plane, box, widths, plain, work, i)
    _normalise(work.rows)
    return centre
