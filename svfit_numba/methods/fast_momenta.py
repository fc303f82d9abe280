"""The fields of `fast` beside the mass, from the nodes of the collinear survey."""

from __future__ import annotations

from ..numerics import quadrature
from ..numerics.histogram import error_about
from ..numerics.jit import inline, routine
from ..numerics.lanes import Array, Real, full, load, maximum, sqrt, store
from ..numerics.maths import arcsinh, arctan2, exp, log, sincos
from ..physics.kinematics import pair_mass2, transverse_mass2
from .estimates import circular_error
from .pair import Pair, mean_across2, parent_mass2, scaled
from .proposal import survey as s
from .rows import IN, ONE, OUT, TWO

# The neutrinos' sideways momentum k turns the pair's direction by k / pT. That diverges for a pair
# almost at rest, whose direction is spread by the MET resolution already, and the nodes carry that.
# So the term levels off below pT^2 = _AT_REST k^2, where it adds 0.13 rad in quadrature.
_AT_REST = 30.0


@inline
def _derive(pair: Pair, work: s.Survey, across2: Real) -> tuple[Real, Real]:
    """Turn each node into log y1, pT and eta. Returns the mean cosine and sine of the azimuth."""
    rows, nodes, v = work.rows, work.nodes, pair.covariance
    norm, cos, sin = full(1e-30), full(0.0), full(0.0)
    for i in range(0, s.ROWS, s.STRIDE):
        norm += load(rows, (s.ROW.weight, i, 0))
    for i in range(0, s.ROWS, s.STRIDE):
        scale, product = load(rows, (s.ROW.factor, i, 0)) / norm, exp(load(rows, (s.ROW.u, i, 0)))
        for j in range(s.NODES):
            node = i // s.STRIDE * s.NODES + j
            y1, weight = (
                load(nodes, (s.NODE.y1, node, 0)),
                scale * load(nodes, (s.NODE.weight, node, 0)),
            )
            pull_x, pull_y = (
                load(nodes, (s.NODE.pull_x, node, 0)),
                load(nodes, (s.NODE.pull_y, node, 0)),
            )
            # The neutrinos' angles take up part of the residual; the rest is the MET's error.
            px = pair.total_x - v.xx * pull_x - v.xy * pull_y
            py = pair.total_y - v.xy * pull_x - v.yy * pull_y
            pz = scaled(pair.one, y1).pz + scaled(pair.two, product / y1).pz
            pt = sqrt(px * px + py * py + 0.5 * across2)
            over = 1.0 / pt
            cos, sin = cos + weight * over * px, sin + weight * over * py
            store(nodes, (s.NODE.weight, node, 0), weight)
            store(nodes, (s.NODE.pt, node, 0), pt)
            store(nodes, (s.NODE.eta, node, 0), arcsinh(pz * over))
            store(nodes, (s.NODE.log_y, node, 0), log(y1))
    return cos, sin


@routine
def _size_cells(values: Array, slopes: Array) -> None:
    """Each node stands for the values up to half way to its neighbours."""
    for node in range(len(values)):
        j = node % s.NODES
        left, right = node - (j > 0), node + (j < s.NODES - 1)
        along = (load(values, (right, 0)) - load(values, (left, 0))) * (1.0 / (right - left))
        across = load(values, (node - s.NODES if node >= s.NODES else node + s.NODES, 0))
        across -= load(values, (node, 0))
        store(slopes, (node, 0), 1.0 / sqrt(along * along + across * across + 1e-10))


@routine
def _median_ratio(nodes: Array) -> Real:
    values, slopes, weights = nodes[s.NODE.log_y], nodes[s.NODE.slope], nodes[s.NODE.weight]
    _size_cells(values, slopes)
    mean, deviation = quadrature.moments(values, weights)
    return exp(quadrature.quantile(values, slopes, weights, 0.5, mean, deviation, 2))


@inline
def _median_ratios(work: s.Survey) -> tuple[Real, Real]:
    y1 = _median_ratio(work.nodes)
    for node in range(work.nodes.shape[1]):
        u = load(work.rows, (s.ROW.u, node // s.NODES * s.STRIDE, 0))
        store(work.nodes, (s.NODE.log_y, node, 0), u - load(work.nodes, (s.NODE.log_y, node, 0)))
    return y1, _median_ratio(work.nodes)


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
    pair: Pair, table: Array, work: s.Survey, across2: Real, blur2: Real, out: Array, column: int
) -> None:
    """`across2` is the neutrinos' mean squared sideways momentum, `blur2` its variance in log m."""
    nodes = work.nodes
    cos, sin = _derive(pair, work, across2)
    store(out, (OUT.phi, column), arctan2(sin, cos))
    store(out, (OUT.phi_err, column), circular_error(sqrt(cos * cos + sin * sin)))
    for quantity, field, error_field in (
        (s.NODE.pt, OUT.pt, OUT.pt_err),
        (s.NODE.eta, OUT.eta, OUT.eta_err),
    ):
        _size_cells(nodes[quantity], nodes[s.NODE.slope])
        low, median, high = quadrature.spread(
            nodes[quantity], nodes[s.NODE.slope], nodes[s.NODE.weight], 2
        )
        store(out, (field, column), median)
        store(out, (error_field, column), error_about(median, low, high))
    # The angles also blur the pair's direction; a pair almost at rest has no direction to blur.
    pt = load(out, (OUT.pt, column))
    turn2 = 0.5 * across2 / (pt * pt + _AT_REST * across2)
    for field in (OUT.eta_err, OUT.phi_err):
        error = load(out, (field, column))
        store(out, (field, column), sqrt(error * error + turn2))

    y1, y2 = _median_ratios(work)
    for y, side, pt_field, eta_field, phi_field in (
        (y1, ONE, OUT.tau1_pt, OUT.tau1_eta, OUT.tau1_phi),
        (y2, TWO, OUT.tau2_pt, OUT.tau2_eta, OUT.tau2_phi),
    ):
        store(out, (pt_field, column), y * load(table, (IN.pt + side, column)))
        store(out, (eta_field, column), load(table, (IN.eta + side, column)))
        store(out, (phi_field, column), arctan2(*sincos(load(table, (IN.phi + side, column)))))
    _transverse_mass(pair, y1, y2, blur2, out, column)
