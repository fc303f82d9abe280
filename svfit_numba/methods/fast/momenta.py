"""The momenta and mT of `fast`, with their errors.

They come from the survey's *slices*: extra lines of fixed u, placed at quantiles of u, whose nodes
are stored. Each node stands for a *cell* that reaches half way to its neighbours.
"""

from __future__ import annotations

from ...numerics import quadrature
from ...numerics.histogram import error_about
from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, Real, full, load, maximum, sqrt, store
from ...numerics.maths import arcsinh, arctan2, clip, exp, log, rough_inverse_root, sincos
from ...physics.kinematics import pair_mass2, transverse_mass2
from ..estimates import circular_error
from ..model import Model
from ..pair import Pair, parent_mass2, scaled
from ..proposal import survey as s
from ..proposal.nodes import Node, accumulated, mean_of, no_nodes, pair_pt
from ..proposal.rings import give_of, line_mass
from ..rows import IN, ONE, OUT, TWO
from .sideways import Sideways, Slope, covariance, dot, mixed, sideways

# For a first guess of a median: that of a log-normal distribution is below its mean by about this
# factor times (mean absolute deviation / mean)^2.
_SKEW = 0.8
# A cell that is centred on pT = 0 has a median pT of this share of its length, so no node gets
# less.
_LEAST_PT = 0.25
# The largest shift of log mT by the neutrinos' mean angles that is applied. The first-order
# expansion fails well before that.
_MAX_SHIFT = 0.5


@inline
def _node(nodes: Array, i: int) -> Node:
    return Node(
        load(nodes, (s.NODE.weight, i, 0)),
        load(nodes, (s.NODE.y1, i, 0)),
        load(nodes, (s.NODE.y2, i, 0)),
        load(nodes, (s.NODE.pull_x, i, 0)),
        load(nodes, (s.NODE.pull_y, i, 0)),
    )


@inline
def _momentum(pair: Pair, node: Node, give: Real) -> tuple[Real, Real, Real]:
    """The pair's mean momentum at a node, given MET."""
    one, two, rigid = pair.one, pair.two, 1.0 - give
    px, py = pair_pt(pair, node.pull_x, node.pull_y)
    return (
        px * give + node.y1 * (rigid * one.px) + node.y2 * (rigid * two.px),
        py * give + node.y1 * (rigid * one.py) + node.y2 * (rigid * two.py),
        node.y1 * (one.p * one.axis.cos_theta) + node.y2 * (two.p * two.axis.cos_theta),
    )


@inline
def _constraint_precision(model: Model, k: Sideways) -> Real:
    """One over the variance with which a mass constraint tests a slice's log m.

    The variance is the constraint's own, plus what the neutrinos' angles add. Without a constraint,
    the result is zero.
    """
    if model.constraint_width > 0.0:
        width = model.constraint_width / model.constraint_mean
        return 1.0 / (covariance(k, k.log_mass, k.log_mass) + width * width)
    return full(0.0)


@routine
def _variance(k: Sideways, precision: Real, slope: Slope) -> Real:
    """The variance at one node of the quantity with this `slope`, given MET and a constraint."""
    shared = covariance(k, slope, k.log_mass)
    return maximum(covariance(k, slope, slope) - shared * shared * precision, 0.0)


@routine
def _missing_log_mass(pair: Pair, model: Model, nodes: Array, start: int, stop: int) -> Real:
    """The logarithm of the constrained mass, minus that of the slice with these nodes."""
    sums = no_nodes()
    for i in range(start, stop):
        sums = accumulated(sums, _node(nodes, i))
    mean = mean_of(sums)
    return log(full(model.constraint_mean)) - line_mass(pair, mean.y1 * mean.y2, mean).log_mass


@inline
def _derive(
    pair: Pair, model: Model, work: s.Survey, k: Sideways, give: Real, across2: Real
) -> tuple[Real, Real, Real]:
    """Store each node's pT and eta.

    `across2` is the variance of the pair's transverse momentum, perpendicular to its direction.
    Returns the mean cosine and sine of the azimuth, and the mean pull of a mass constraint on log
    m.
    """
    nodes, slices = work.nodes, len(work.slice_levels)
    count, precision = nodes.shape[1] // slices, _constraint_precision(model, k)
    cos, sin, mean_pull = full(0.0), full(0.0), full(0.0)
    dx, dy, dz = full(0.0), full(0.0), full(0.0)
    for i in range(slices):
        if model.constraint_width > 0.0:
            pull = precision * _missing_log_mass(pair, model, nodes, i * count, (i + 1) * count)
            dx, dy = pull * covariance(k, k.x, k.log_mass), pull * covariance(k, k.y, k.log_mass)
            dz = pull * covariance(k, k.z, k.log_mass)
            mean_pull += pull * work.slice_weights[i]
        last_x, last_y, _ = _momentum(pair, _node(nodes, i * count + 1), give)
        for j in range(i * count, (i + 1) * count):
            node = _node(nodes, j)
            px, py, pz = _momentum(pair, node, give)
            cell2 = (px - last_x) * (px - last_x) + (py - last_y) * (py - last_y)
            last_x, last_y, px, py = px, py, px + dx, py + dy
            # The neutrinos' scatter across the pair's direction makes pT larger on average, and the
            # mean unit vector shorter. Adding its variance to pT^2 has both effects.
            pt = sqrt(maximum(px * px + py * py, _LEAST_PT**2 * cell2) + across2)
            over = 1.0 / pt
            share = node.weight * over
            cos, sin = cos + share * px, sin + share * py
            store(nodes, (s.NODE.pt, j, 0), pt)
            store(nodes, (s.NODE.eta, j, 0), arcsinh((pz + dz) * over))
    return cos, sin, mean_pull


@routine
def _size_cells(
    values: Array, inverse_widths: Array, weights: Array, slices: int, variance: Real
) -> Real:
    """Set the width of each node's cell in the quantity `values`.

    A cell reaches half way to the neighbouring nodes, and is widened by the node's own `variance`.
    Returns the variance that comes only from the cells' finite size, which is Sheppard's
    correction.
    """
    count, added = len(values) // slices, full(0.0)
    own = s.BOX * variance + 1e-10
    for i in range(slices):
        beside = count if i < slices // 2 else -count  # towards the middle, where lines are close
        for j in range(count):
            node = i * count + j
            left, right = node - (j > 0), node + (j < count - 1)
            along = (load(values, (right, 0)) - load(values, (left, 0))) * (
                0.5 if right - left == 2 else 1.0
            )
            across = load(values, (node + beside, 0)) - load(values, (node, 0))
            store(
                inverse_widths,
                (node, 0),
                rough_inverse_root(along * along + (across * across + own)),
            )
            added += load(weights, (node, 0)) * along * along
    return added * (1.0 / 12.0)


@routine
def _median(values: Array, nodes: Array, slices: int) -> Real:
    inverse_widths, weights = nodes[s.NODE.inverse_width], nodes[s.NODE.weight]
    _size_cells(values, inverse_widths, weights, slices, full(0.0))
    third = len(values) // 3  # the middle slices make the guess, which a long tail would spoil
    mean, deviation = quadrature.moments(values[third : 2 * third], weights[third : 2 * third])
    return quadrature.quantile(
        values,
        inverse_widths,
        weights,
        0.5,
        mean / (1.0 + _SKEW * deviation * deviation / (mean * mean)),
        deviation,
        2,
    )


@routine
def _median_and_error(
    values: Array, nodes: Array, slices: int, variance: Real
) -> tuple[Real, Real]:
    inverse_widths, weights = nodes[s.NODE.inverse_width], nodes[s.NODE.weight]
    added = _size_cells(values, inverse_widths, weights, slices, variance)
    low, median, high = quadrature.spread(values, inverse_widths, weights)
    error = error_about(median, low, high)
    return median, sqrt(maximum(error * error - added, 0.5 * error * error))


@inline
def _transverse_mass(
    pair: Pair, model: Model, centre: Node, k: Sideways, pull: Real, out: Array, column: int
) -> None:
    """Fill mT and its error, from those of the mass.

    For collinear neutrinos, the legs' directions fix mT / m. The neutrinos' angles shift and blur
    that ratio, which is included to first order. `pull` is the mean distance in log m to a mass
    constraint, times `_constraint_precision`.
    """
    one, two = scaled(pair.one, centre.y1), scaled(pair.two, centre.y2)
    masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
    mt2 = transverse_mass2(one, masses2[0], two, masses2[1])
    ratio = sqrt(mt2 / pair_mass2(one, masses2[0], two, masses2[1]))
    # The slope of log mT, from mT^2 = 2 pT1 pT2 (1 - cos(phi1 - phi2)), and then of log(mT / m).
    over1 = k.size1 / (centre.y1 * pair.one.p * pair.one.axis.sin_theta)
    over2 = k.size2 / (centre.y2 * pair.two.p * pair.two.axis.sin_theta)
    turn = (one.py * two.px - one.px * two.py) / mt2
    tilt1, tilt2 = 0.5 * pair.one.axis.cos_theta, 0.5 * pair.two.axis.cos_theta
    slope = Slope(turn * over1, tilt1 * over1, -turn * over2, tilt2 * over2)
    slope = mixed(full(1.0), slope, full(-1.0), k.log_mass)
    shared = covariance(k, slope, k.log_mass)
    shift = dot(slope, mixed(centre.pull_x, k.x, centre.pull_y, k.y)) + pull * shared
    ratio *= exp(clip(shift, -_MAX_SHIFT, _MAX_SHIFT))
    mass, error = load(out, (OUT.mass, column)), load(out, (OUT.mass_err, column))
    # A mass constraint keeps the mass from varying with the angles.
    if model.constraint_width > 0.0:
        shared *= maximum(1.0 - error * error * (1.0 / model.constraint_width**2), 0.0)
    variance = error * error + mass * mass * (covariance(k, slope, slope) + 2.0 * shared)
    store(out, (OUT.mt, column), ratio * mass)
    store(out, (OUT.mt_err, column), ratio * sqrt(maximum(variance, 0.25 * error * error)))


@inline
def summarise_momenta(
    pair: Pair,
    table: Array,
    model: Model,
    work: s.Survey,
    summary: s.SurveySummary,
    out: Array,
    column: int,
) -> None:
    nodes, lines, slices = work.nodes, work.lines, len(work.slice_levels)
    y1, y2 = _median(nodes[s.NODE.y1], nodes, slices), _median(nodes[s.NODE.y2], nodes, slices)
    for y, side, pt_field, eta_field, phi_field in (
        (y1, ONE, OUT.tau1_pt, OUT.tau1_eta, OUT.tau1_phi),
        (y2, TWO, OUT.tau2_pt, OUT.tau2_eta, OUT.tau2_phi),
    ):
        store(out, (pt_field, column), y * load(table, (IN.pt + side, column)))
        store(out, (eta_field, column), load(table, (IN.eta + side, column)))
        store(out, (phi_field, column), arctan2(*sincos(load(table, (IN.phi + side, column)))))

    # The scatter of the neutrinos' sideways momenta is computed once, at the centre of the
    # posterior, and used for every node.
    pull_x, pull_y = full(0.0), full(0.0)
    for i in range(lines.shape[1]):
        pull_x += load(lines, (s.LINE.weight, i, 0)) * load(lines, (s.LINE.pull_x, i, 0))
        pull_y += load(lines, (s.LINE.weight, i, 0)) * load(lines, (s.LINE.pull_y, i, 0))
    centre, give = Node(full(1.0), y1, y2, pull_x, pull_y), give_of(summary.log_excess)
    k = sideways(pair, y1, y2, give)
    precision = _constraint_precision(model, k)
    px, py, pz = _momentum(pair, centre, give)
    over = 1.0 / sqrt(px * px + py * py + 1e-12)
    along = mixed(px * over, k.x, py * over, k.y)
    across2 = _variance(k, precision, mixed(-py * over, k.x, px * over, k.y)) + 1e-12

    cos, sin, pull = _derive(pair, model, work, k, give, across2)
    pt, error = _median_and_error(nodes[s.NODE.pt], nodes, slices, _variance(k, precision, along))
    store(out, (OUT.pt, column), pt)
    store(out, (OUT.pt_err, column), error)
    over = 1.0 / sqrt(pt * pt + pz * pz)
    variance = _variance(k, precision, mixed(over, k.z, -pz * over / pt, along))
    eta, error = _median_and_error(nodes[s.NODE.eta], nodes, slices, variance)
    store(out, (OUT.eta, column), eta)
    store(out, (OUT.eta_err, column), error)
    store(out, (OUT.phi, column), arctan2(sin, cos))
    # In float32, `circular_error` cannot resolve less than a milliradian, so the neutrinos' scatter
    # sets a lower limit.
    error = circular_error(sqrt(cos * cos + sin * sin))
    store(out, (OUT.phi_err, column), maximum(error, sqrt(across2) / pt))
    _transverse_mass(pair, model, centre, k, pull, out, column)
