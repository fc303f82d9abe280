"""The collinear posterior by quadrature, one event per lane.

It is an integral over the plane of `plane.py`, done as rows: lines of fixed mass. `fast` reports
it; the samplers use it to aim their points and to steady their peak.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.control import SKETCH
from ...numerics.histogram import SMOOTHING
from ...numerics.jit import inline, routine
from ...numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    load,
    maximum,
    numbered,
    sqrt,
    store,
)
from ...numerics.maths import LOG_ZERO, arcsinh, exp, log, rough_exp
from ...numerics.quadrature import cell_quantile, gauss_legendre, midpoints
from ..model import Model, log_constraint, log_prior
from ..pair import Pair
from .nodes import (
    Node,
    Passage,
    Rule,
    accumulated,
    ground_of,
    make_rule,
    mean_of,
    no_nodes,
    node_at,
    passage_at,
)
from .plane import make_plane, measure
from .rings import row_mass
from .zoom import Centre, zoom

# With these, quantiles are good to 0.2 %, which is the collinear form's own error.
ROWS, NODES = 36, 7
# Slices are further rows, at quantiles of u. Their nodes give the fields beside the mass.
SLICES, SLICE_NODES = 12, 10
_CORE_SHARE = 0.15  # of the range of u: this near to the peak, rows are evenly spaced
_TAIL_EMPHASIS = 0.6  # the outermost slices weigh this much less than the mean, to reach the tails
MAX_BLUR = 0.04  # in log m; beyond it the rows' Gaussians no longer have the right shape
_NO_RIPPLE = 0.5  # Gaussians of this variance, one unit apart, add up flat to 1 part in 10^4
_BOX = 10.0  # squared width, in variances, of a flat cell with about a Gaussian's central quantiles

ROW = numbered("u", "step", "log_mass", "blur2", "weight", "slope", "surplus", "pull_x", "pull_y")
NODE = numbered("weight", "y1", "y2", "pull_x", "pull_y", "pt", "eta", "slope")


class Survey(NamedTuple):
    rule: Rule
    slice_rule: Rule
    slice_levels: Array  # the quantiles of u at which the slices lie
    slice_weights: Array
    rows: Array  # [ROW, row, lane]; the weights sum to one
    gaussians: Array  # [SKETCH, row, lane]: the smoothed density per GeV
    nodes: Array  # [NODE, node, lane], of the slices


class Outline(NamedTuple):
    """Beside the rows."""

    low: Real  # where the first row starts
    centre: Centre
    blur2: Real  # the mean variance that the neutrinos' angles add to log m
    tension: Real  # how far a mass constraint pulls on them, in squared standard deviations
    log_excess: Real  # the mean
    log_evidence: Real  # the integral, up to a factor that does not depend on MET


def allocate(model: Model) -> Survey:
    rule, slice_rule = (
        make_rule(model, gauss_legendre(NODES)),
        make_rule(model, midpoints(SLICE_NODES)),
    )
    turn = 2 * np.pi * midpoints(SLICES)[0].astype(float)
    levels = (turn - _TAIL_EMPHASIS * np.sin(turn)) / (2 * np.pi)
    weights = (1 - _TAIL_EMPHASIS * np.cos(turn)) / SLICES
    nodes = aligned(NODE.count, SLICES * len(slice_rule.pieces), WIDTH)
    return Survey(
        rule,
        slice_rule,
        levels,
        weights,
        aligned(ROW.count, ROWS, WIDTH),
        aligned(SKETCH.count, ROWS, WIDTH),
        nodes,
    )


@routine
def lay_rows(rows: Array, low: Real, high: Real, middle: Real, core: Real) -> None:
    """u = middle + core sinh(t), in equal steps of t: dense near the middle, and sparse far off."""
    first, last = arcsinh((low - middle) / core), arcsinh((high - middle) / core)
    step = (last - first) * (1.0 / rows.shape[1])
    grown, factor = exp(first + 0.5 * step), exp(step)
    for i in range(rows.shape[1]):
        store(rows, (ROW.u, i, 0), middle + 0.5 * core * (grown - 1.0 / grown))
        store(rows, (ROW.step, i, 0), 0.5 * core * step * (grown + 1.0 / grown) + 1e-9)
        grown *= factor


@inline
def _keep_row(pair: Pair, model: Model, passage: Passage, mean: Node, rows: Array, i: int) -> None:
    """Leaves the weight as a logarithm, and `log_excess` in the place of the slope."""
    log_mass, blur2, excess = row_mass(pair, passage.line.product, mean)
    tilt = pair.kappa * blur2  # how far m^-kappa moves a Gaussian in log m
    weight = log(measure(pair, mean.weight) * load(rows, (ROW.step, i, 0))) - 0.5 * passage.chi2
    weight += load(rows, (ROW.u, i, 0)) + excess + 0.5 * pair.kappa * tilt
    weight += log_prior(model, pair.kappa, log_mass) + log_constraint(model, log_mass, blur2)
    store(rows, (ROW.weight, i, 0), weight)
    store(rows, (ROW.log_mass, i, 0), log_mass - tilt)
    store(rows, (ROW.blur2, i, 0), blur2)
    store(rows, (ROW.slope, i, 0), excess)
    store(rows, (ROW.pull_x, i, 0), mean.pull_x)
    store(rows, (ROW.pull_y, i, 0), mean.pull_y)


@inline
def _sharpen(work: Survey) -> None:
    """Turn the Gaussians' areas into heights, and undo their surplus variance to first order.

    A surplus s adds (s f)'' / 2 to a density f. That would move the peak, so it is taken off.
    """
    rows, heights, count = work.rows, work.gaussians[SKETCH.height], ROWS
    step = 0.5 * load(rows, (ROW.step, 0, 0))
    here = load(rows, (ROW.surplus, 0, 0)) * load(heights, (0, 0)) / step
    slope_before = here / step
    for i in range(count):
        after = min(i + 1, count - 1)
        next_step = 0.5 * load(rows, (ROW.step, after, 0))
        there = load(rows, (ROW.surplus, after, 0)) * load(heights, (after, 0)) / next_step
        slope = (there - here) / (0.5 * (step + next_step))
        area = maximum(load(heights, (i, 0)) - 0.5 * (slope - slope_before), 1e-18)
        store(heights, (i, 0), area * sqrt(load(work.gaussians, (SKETCH.precision, i, 0))))
        step, here, slope_before = next_step, there, slope


@routine
def _finish_rows(model: Model, work: Survey) -> tuple[Real, Real, Real, Real]:
    """Normalise the rows, and give each its Gaussian. Returns the last four of `Outline`."""
    rows, top, norm = work.rows, full(LOG_ZERO), full(0.0)
    for i in range(ROWS):
        top = maximum(load(rows, (ROW.weight, i, 0)), top)
    for i in range(ROWS):
        weight = rough_exp(maximum(load(rows, (ROW.weight, i, 0)) - top, -25.0))
        store(rows, (ROW.weight, i, 0), weight)
        norm += weight
    over, mean_blur2, tension, excess = 1.0 / norm, full(0.0), full(0.0), full(0.0)
    for i in range(ROWS):
        log_mass, blur2 = load(rows, (ROW.log_mass, i, 0)), load(rows, (ROW.blur2, i, 0))
        weight, step = load(rows, (ROW.weight, i, 0)) * over, 0.5 * load(rows, (ROW.step, i, 0))
        mean_blur2, excess = (
            mean_blur2 + weight * blur2,
            excess + weight * load(rows, (ROW.slope, i, 0)),
        )
        if model.constraint_width > 0.0:  # the product of two Gaussians
            share = blur2 / (blur2 + (model.constraint_width / model.constraint_mean) ** 2)
            shift = share * (log(full(model.constraint_mean)) - log_mass)
            log_mass += shift
            tension += weight * shift * shift / (blur2 + 1e-12)
            blur2, step = (1.0 - share) * blur2, (1.0 - share) * step
        wanted = SMOOTHING**2 + blur2
        variance = maximum(_NO_RIPPLE * step * step, wanted)  # wider where rows are far apart
        store(rows, (ROW.weight, i, 0), weight)
        store(rows, (ROW.slope, i, 0), 1.0 / sqrt(step * step + _BOX * blur2 + 1e-10))
        store(rows, (ROW.surplus, i, 0), variance - wanted)
        store(work.gaussians, (SKETCH.log, i, 0), log_mass)
        store(work.gaussians, (SKETCH.precision, i, 0), 1.0 / variance)
        store(work.gaussians, (SKETCH.height, i, 0), weight * rough_exp(-log_mass))
    _sharpen(work)
    return mean_blur2, tension, excess, top + log(norm)


@inline
def u_quantile(work: Survey, low: Real, level: float) -> Real:
    return low + cell_quantile(work.rows[ROW.step], work.rows[ROW.weight], level)


@inline
def survey(pair: Pair, model: Model, work: Survey, slices: int) -> Outline:
    """`slices` is `SLICES`, or zero if the mass is all that is needed."""
    ground, rows, nodes = ground_of(pair, model), work.rows, work.nodes
    low, high, centre = zoom(ground, model, rows[ROW.weight])
    plane = make_plane(pair, centre.y1, centre.y2)
    core = (high - low) * _CORE_SHARE + 1e-6
    lay_rows(rows, low, high, log(centre.y1 * centre.y2), core)
    means = low, low, low, low
    for i in range(ROWS + slices):  # one loop, so that its long body is compiled once
        kept = i >= ROWS
        u = (
            u_quantile(work, low, work.slice_levels[i - ROWS])
            if kept
            else load(rows, (ROW.u, i, 0))
        )
        passage, sums = passage_at(ground, model, plane, u, work.rule.window), no_nodes()
        rule = work.slice_rule if kept else work.rule
        count = len(rule.pieces)
        for j in range(count):
            node = node_at(ground, model, passage, rule, j)
            sums = accumulated(sums, node)
            if kept:
                at = (i - ROWS) * count + j
                store(nodes, (NODE.weight, at, 0), node.weight)
                store(nodes, (NODE.y1, at, 0), node.y1)
                store(nodes, (NODE.y2, at, 0), node.y2)
                store(nodes, (NODE.pull_x, at, 0), node.pull_x)
                store(nodes, (NODE.pull_y, at, 0), node.pull_y)
        if kept:
            over = work.slice_weights[i - ROWS] / sums.weight
            for at in range((i - ROWS) * count, (i - ROWS + 1) * count):
                store(nodes, (NODE.weight, at, 0), load(nodes, (NODE.weight, at, 0)) * over)
        else:
            _keep_row(pair, model, passage, mean_of(sums), rows, i)
        if i == ROWS - 1:
            means = _finish_rows(model, work)
    return Outline(low, centre, means[0], means[1], means[2], means[3])
