"""The fields of `fast` beside the mass, from the nodes of the collinear survey."""

from __future__ import annotations

from ..numerics import quadrature
from ..numerics.histogram import error_about
from ..numerics.jit import inline, routine
from ..numerics.lanes import Array, Real, full, load, maximum, sqrt, store
from ..numerics.maths import arcsinh, arctan2, exp, log, sincos
from ..physics.kinematics import pair_mass2, transverse_mass2
from . import survey as s
from . import tables as t
from .pair import Pair, mean_across2, parent_mass2, scaled
from .summary import circular_error

# The nodes are rewritten in place, which keeps them in the cache.
_WEIGHT, _LOG_Y, _PT, _ETA, _SLOPE = s.NODE_WEIGHT, s.Y1, s.PULL_X, s.PULL_Y, s.SPARE


@inline
def _derive(pair: Pair, work: s.Survey, across2: Real) -> tuple[Real, Real]:
    """Turn each node into log y1, pT and eta. Returns the mean cosine and sine of the azimuth."""
    rows, nodes, v = work.rows, work.nodes, pair.covariance
    norm, cos, sin = full(1e-30), full(0.0), full(0.0)
    for i in range(0, s.ROWS, s.STRIDE):
        norm += load(rows, (s.WEIGHT, i, 0))
    for i in range(0, s.ROWS, s.STRIDE):
        scale, product = load(rows, (s.SCALE, i, 0)) / norm, exp(load(rows, (s.U, i, 0)))
        for j in range(s.NODES):
            node = i // s.STRIDE * s.NODES + j
            y1, weight = load(nodes, (s.Y1, node, 0)), scale * load(nodes, (_WEIGHT, node, 0))
            pull_x, pull_y = load(nodes, (s.PULL_X, node, 0)), load(nodes, (s.PULL_Y, node, 0))
            # The neutrinos' angles take up part of the residual; the rest is the MET's error.
            px = pair.total_x - v.xx * pull_x - v.xy * pull_y
            py = pair.total_y - v.xy * pull_x - v.yy * pull_y
            pz = scaled(pair.one, y1).pz + scaled(pair.two, product / y1).pz
            pt = sqrt(px * px + py * py + 0.5 * across2)
            over = 1.0 / pt
            cos, sin = cos + weight * over * px, sin + weight * over * py
            store(nodes, (_WEIGHT, node, 0), weight)
            store(nodes, (_PT, node, 0), pt)
            store(nodes, (_ETA, node, 0), arcsinh(pz * over))
            store(nodes, (_LOG_Y, node, 0), log(y1))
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
    values, slopes, weights = nodes[_LOG_Y], nodes[_SLOPE], nodes[_WEIGHT]
    _size_cells(values, slopes)
    mean, deviation = quadrature.moments(values, weights)
    return exp(quadrature.quantile(values, slopes, weights, 0.5, mean, deviation, 2))


@inline
def _median_ratios(work: s.Survey) -> tuple[Real, Real]:
    y1 = _median_ratio(work.nodes)
    for node in range(work.nodes.shape[1]):
        u = load(work.rows, (s.U, node // s.NODES * s.STRIDE, 0))
        store(work.nodes, (_LOG_Y, node, 0), u - load(work.nodes, (_LOG_Y, node, 0)))
    return y1, _median_ratio(work.nodes)


@inline
def _transverse_mass(pair: Pair, y1: Real, y2: Real, blur2: Real, out: Array, column: int) -> None:
    """For collinear neutrinos, mT / m is fixed by the visible directions."""
    one, two = scaled(pair.one, y1), scaled(pair.two, y2)
    masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
    ratio2 = transverse_mass2(one, masses2[0], two, masses2[1])
    ratio = sqrt(ratio2 / pair_mass2(one, masses2[0], two, masses2[1]))
    mt, error = ratio * load(out, (t.OUT_MASS, column)), ratio * load(out, (t.OUT_MASS + 1, column))
    # For taus that are close in azimuth, the neutrinos' angles blur mT more than they blur m.
    pt1, pt2 = y1 * pair.one.p * pair.one.axis.sin_theta, y2 * pair.two.p * pair.two.axis.sin_theta
    turn2 = mean_across2(pair.one, y1) / (pt1 * pt1) + mean_across2(pair.two, y2) / (pt2 * pt2)
    variance = 0.25 * turn2 * (pt1 * pt2 + one.px * two.px + one.py * two.py)
    store(out, (t.OUT_MT, column), mt)
    store(
        out, (t.OUT_MT + 1, column), sqrt(error * error + maximum(variance - mt * mt * blur2, 0.0))
    )


@inline
def summarise_momenta(
    pair: Pair, table: Array, work: s.Survey, across2: Real, blur2: Real, out: Array, column: int
) -> None:
    """`across2` is the neutrinos' mean squared sideways momentum, `blur2` its variance in log m."""
    nodes = work.nodes
    cos, sin = _derive(pair, work, across2)
    store(out, (t.OUT_PHI, column), arctan2(sin, cos))
    store(out, (t.OUT_PHI + 1, column), circular_error(sqrt(cos * cos + sin * sin)))
    for quantity, field in ((_PT, t.OUT_PT), (_ETA, t.OUT_ETA)):
        _size_cells(nodes[quantity], nodes[_SLOPE])
        low, median, high = quadrature.spread(nodes[quantity], nodes[_SLOPE], nodes[_WEIGHT], 2)
        store(out, (field, column), median)
        store(out, (field + 1, column), error_about(median, low, high))
    # The angles also blur the pair's direction; a pair almost at rest has no direction to blur.
    pt = load(out, (t.OUT_PT, column))
    turn2 = 0.5 * across2 / (pt * pt + 30.0 * across2)
    for field in (t.OUT_ETA + 1, t.OUT_PHI + 1):
        error = load(out, (field, column))
        store(out, (field, column), sqrt(error * error + turn2))

    y1, y2 = _median_ratios(work)
    for y, row, field in ((y1, 0, t.OUT_TAU1), (y2, t.LEG_ROWS, t.OUT_TAU2)):
        store(out, (field, column), y * load(table, (row + t.PT, column)))
        store(out, (field + 1, column), load(table, (row + t.ETA, column)))
        store(out, (field + 2, column), arctan2(*sincos(load(table, (row + t.PHI, column)))))
    _transverse_mass(pair, y1, y2, blur2, out, column)
