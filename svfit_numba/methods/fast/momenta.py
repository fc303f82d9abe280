"""The fields of `fast` beside the mass, from the nodes of the collinear survey."""

from __future__ import annotations

from ...numerics import quadrature
from ...numerics.histogram import error_about
from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, Real, full, load, maximum, sqrt, store
from ...numerics.maths import arcsinh, arctan2, sincos
from ...physics.kinematics import pair_mass2, transverse_mass2
from ..estimates import circular_error
from ..pair import Pair, mean_across2, parent_mass2, scaled
from ..proposal import survey as s
from ..proposal.nodes import pair_pt
from ..proposal.rings import give_of
from ..rows import IN, ONE, OUT, TWO

# The neutrinos' sideways momentum k turns the pair's direction by k / pT. That diverges for a pair
# almost at rest, whose direction is spread by the MET resolution already, and the nodes carry that.
# So the term levels off below pT^2 = _AT_REST k^2, where it adds 0.13 rad in quadrature.
_AT_REST = 30.0
_SKEW = 0.8  # a log-normal's median is about this many squared relative deviations below its mean


@inline
def _derive(pair: Pair, nodes: Array, across2: Real, give: Real) -> tuple[Real, Real]:
    """Give each node its pT and eta. Returns the mean cosine and sine of the azimuth."""
    rigid, cos, sin = 1.0 - give, full(0.0), full(0.0)
    for node in range(nodes.shape[1]):
        y1, y2 = load(nodes, (s.NODE.y1, node, 0)), load(nodes, (s.NODE.y2, node, 0))
        pull_x, pull_y = (
            load(nodes, (s.NODE.pull_x, node, 0)),
            load(nodes, (s.NODE.pull_y, node, 0)),
        )
        px, py = pair_pt(pair, pull_x, pull_y)
        px = px * give + y1 * (rigid * pair.one.px) + y2 * (rigid * pair.two.px)
        py = py * give + y1 * (rigid * pair.one.py) + y2 * (rigid * pair.two.py)
        pz = y1 * (pair.one.p * pair.one.axis.cos_theta) + y2 * (
            pair.two.p * pair.two.axis.cos_theta
        )
        pt = sqrt(px * px + (py * py + 0.5 * across2))
        over = 1.0 / pt
        share = load(nodes, (s.NODE.weight, node, 0)) * over
        cos, sin = cos + share * px, sin + share * py
        store(nodes, (s.NODE.pt, node, 0), pt)
        store(nodes, (s.NODE.eta, node, 0), arcsinh(pz * over))
    return cos, sin


@routine
def _size_cells(values: Array, inverse_widths: Array, weights: Array, slices: int) -> Real:
    """Each node stands for the values up to half way to its neighbours.

    Returns the variance that this adds, which is Sheppard's correction.
    """
    count, added = len(values) // slices, full(0.0)
    for i in range(slices):
        beside = count if i < slices // 2 else -count  # towards the middle, where lines are close
        for j in range(count):
            node = i * count + j
            left, right = node - (j > 0), node + (j < count - 1)
            along = (load(values, (right, 0)) - load(values, (left, 0))) * (1.0 / (right - left))
            across = load(values, (node + beside, 0)) - load(values, (node, 0))
            store(inverse_widths, (node, 0), 1.0 / sqrt(along * along + (across * across + 1e-10)))
            added += load(weights, (node, 0)) * along * along
    return added * (1.0 / 12.0)


@routine
def _median(values: Array, nodes: Array, slices: int) -> Real:
    inverse_widths, weights = nodes[s.NODE.inverse_width], nodes[s.NODE.weight]
    _size_cells(values, inverse_widths, weights, slices)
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


@inline
def _transverse_mass(pair: Pair, y1: Real, y2: Real, blur2: Real, out: Array, column: int) -> None:
    """For collinear neutrinos, mT / m is fixed by the visible directions."""
    one, two = scaled(pair.one, y1), scaled(pair.two, y2)
    masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
    ratio2 = transverse_mass2(one, masses2[0], two, masses2[1])
    ratio = sqrt(ratio2 / pair_mass2(one, masses2[0], two, masses2[1]))
    mt, error = ratio * load(out, (OUT.mass, column)), ratio * load(out, (OUT.mass_err, column))
    # For taus that are close in azimuth, the neutrinos' angles blur mT more than they blur m.
    pt1, pt2 = y1 * pair.one.p * pair.one.axis.sin_theta, y2 * pair.two.p * pair.two.axis.sin_theta
    turn2 = mean_across2(pair.one, y1) / (pt1 * pt1) + mean_across2(pair.two, y2) / (pt2 * pt2)
    variance = 0.25 * turn2 * (pt1 * pt2 + one.px * two.px + one.py * two.py)
    store(out, (OUT.mt, column), mt)
    store(out, (OUT.mt_err, column), sqrt(error * error + maximum(variance - mt * mt * blur2, 0.0)))


@inline
def summarise_momenta(
    pair: Pair,
    table: Array,
    work: s.Survey,
    across2: Real,
    summary: s.SurveySummary,
    out: Array,
    column: int,
) -> None:
    """`across2` is the neutrinos' mean squared sideways momentum."""
    nodes, slices = work.nodes, len(work.slice_levels)
    cos, sin = _derive(pair, nodes, across2, give_of(summary.log_excess))
    store(out, (OUT.phi, column), arctan2(sin, cos))
    store(out, (OUT.phi_err, column), circular_error(sqrt(cos * cos + sin * sin)))
    for quantity, field, error_field in (
        (s.NODE.pt, OUT.pt, OUT.pt_err),
        (s.NODE.eta, OUT.eta, OUT.eta_err),
    ):
        added = _size_cells(
            nodes[quantity], nodes[s.NODE.inverse_width], nodes[s.NODE.weight], slices
        )
        low, median, high = quadrature.spread(
            nodes[quantity], nodes[s.NODE.inverse_width], nodes[s.NODE.weight], 2
        )
        store(out, (field, column), median)
        error = error_about(median, low, high)
        store(out, (error_field, column), sqrt(maximum(error * error - added, 0.5 * error * error)))
    # The angles also blur the pair's direction; a pair almost at rest has no direction to blur.
    pt = load(out, (OUT.pt, column))
    turn2 = 0.5 * across2 / (pt * pt + _AT_REST * across2)
    for field in (OUT.eta_err, OUT.phi_err):
        error = load(out, (field, column))
        store(out, (field, column), sqrt(error * error + turn2))

    y1, y2 = _median(nodes[s.NODE.y1], nodes, slices), _median(nodes[s.NODE.y2], nodes, slices)
    for y, side, pt_field, eta_field, phi_field in (
        (y1, ONE, OUT.tau1_pt, OUT.tau1_eta, OUT.tau1_phi),
        (y2, TWO, OUT.tau2_pt, OUT.tau2_eta, OUT.tau2_phi),
    ):
        store(out, (pt_field, column), y * load(table, (IN.pt + side, column)))
        store(out, (eta_field, column), load(table, (IN.eta + side, column)))
        store(out, (phi_field, column), arctan2(*sincos(load(table, (IN.phi + side, column)))))
    _transverse_mass(pair, y1, y2, summary.blur2, out, column)
