"""The survey: the posterior for collinear neutrinos, by quadrature. Each lane holds one event.

It integrates over the plane of `plane.py`, along lines of fixed u and so of nearly fixed mass. Each
line contributes a Gaussian in log m, and their sum is the density of the mass. `fast` reports its
peak and quantiles. The methods that sample use it to place their points, and to reduce the noise of
their peak.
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
    Rule,
    SurveyLine,
    accumulated,
    make_rule,
    mean_of,
    no_nodes,
    node_at,
    survey_line_at,
    surveyed_pair,
)
from .plane import make_plane, measure
from .rings import line_mass
from .zoom import Centre, zoom


class Size(NamedTuple):
    """The size of the quadrature. docs/proposal.md says why `window` is tied to `nodes`."""

    lines: int
    nodes: int
    window: float  # a line ends where chi-squared has risen by this much
    # With a transfer function, the number of nodes on each of the two pieces of a line that need a
    # leg to be mismeasured. A whole line can lie in such a piece. Gauss-Legendre integrates a
    # Gaussian to 10 % with four nodes, and to 3 % with five.
    tail_nodes: int
    slices: int  # extra lines, at quantiles of u, whose nodes give the momenta
    slice_nodes: int


# FINE gives the quantiles to 0.2 %, which is also the error of the collinear approximation.
FINE = Size(36, 7, 13.0, 5, 12, 10)
COARSE = Size(24, 5, 10.0, 4, 8, 6)
# Lines are evenly spaced within this share of the range of u from the peak, and ever wider apart
# beyond.
_CORE_SHARE = 0.15
# The outermost slices stand for less probability than the average slice, by this share. That puts
# them further into the tails.
_TAIL_EMPHASIS = 0.6
# A mass constraint puts all slices on nearly the same line, so each gets this many times the nodes.
_CONSTRAINED_NODES = 3
# The largest standard deviation of log m at fixed u, due to the neutrinos' angles, for which a
# Gaussian still describes a line.
MAX_BLUR = 0.04
_NO_RIPPLE = 0.5  # Gaussians of this variance, one unit apart, add up flat to 1 part in 10^4
# For quantiles, a Gaussian is replaced by a flat cell. With a squared width of this many variances,
# both have about the same central quantiles.
BOX = 10.0
# The least width of a cell in log m. The search for a quantile starts 1e-4 away from it, and has to
# land inside a cell.
_LEAST_CELL = 1e-3

LINE = numbered(
    *("u", "step", "weight", "pull_x", "pull_y"),
    *("log_mass", "blur2", "log_excess"),  # of `LineMass`
    "inverse_width",  # in log m, of the flat cell that stands for the line in quantiles
    "surplus",  # variance added to the line's Gaussian only to bridge the gap to its neighbours
)
NODE = numbered("weight", "y1", "y2", "pull_x", "pull_y", "pt", "eta", "inverse_width")


class Survey(NamedTuple):
    rule: Rule
    slice_rule: Rule
    slice_levels: Array  # the quantiles of u at which the slices lie
    slice_weights: Array
    lines: Array  # [LINE, line, lane]; the weights sum to one
    gaussians: Array  # [SKETCH, line, lane]: the smoothed density per GeV
    nodes: Array  # [NODE, node, lane], of the slices
    scratch: Array  # [index, lane]


class SurveySummary(NamedTuple):
    """The survey's results for the event as a whole. Those for each line are in `Survey`."""

    low: Real  # the lower end of the range of u
    centre: Centre
    blur2: Real  # the mean variance that the neutrinos' angles add to log m
    tension: Real  # how far a mass constraint pulls those angles, in variances
    log_excess: Real  # the mean
    log_evidence: Real  # the integral, up to a factor that does not depend on MET


def allocate(model: Model, size: Size = FINE) -> Survey:
    rule = make_rule(model, gauss_legendre(size.nodes), size.tail_nodes, size.window)
    finer = _CONSTRAINED_NODES if model.constraint_width > 0.0 else 1
    inside = midpoints(finer * size.slice_nodes)
    slice_rule = make_rule(model, inside, finer * size.tail_nodes, size.window)
    turn = 2 * np.pi * midpoints(size.slices)[0].astype(float)
    levels = (turn - _TAIL_EMPHASIS * np.sin(turn)) / (2 * np.pi)
    weights = (1 - _TAIL_EMPHASIS * np.cos(turn)) / size.slices
    nodes = aligned(NODE.count, size.slices * len(slice_rule.pieces), WIDTH)
    return Survey(
        rule,
        slice_rule,
        levels,
        weights,
        aligned(LINE.count, size.lines, WIDTH),
        aligned(SKETCH.count, size.lines, WIDTH),
        nodes,
        aligned(size.lines, WIDTH),
    )


@routine
def lay_lines(lines: Array, low: Real, high: Real, middle: Real, core: Real) -> None:
    """u = middle + core sinh(t), in equal steps of t: dense near the middle, and sparse far off."""
    first, last = arcsinh((low - middle) / core), arcsinh((high - middle) / core)
    step = (last - first) * (1.0 / lines.shape[1])
    grown, factor = exp(first + 0.5 * step), exp(step)
    for i in range(lines.shape[1]):
        store(lines, (LINE.u, i, 0), middle + 0.5 * core * (grown - 1.0 / grown))
        store(lines, (LINE.step, i, 0), 0.5 * core * step * (grown + 1.0 / grown) + 1e-9)
        grown *= factor


@inline
def _keep_line(
    pair: Pair, model: Model, stretch: SurveyLine, mean: Node, lines: Array, i: int
) -> None:
    """Store the results of line `i`. Its weight stays a logarithm until `_finish_lines`."""
    log_mass, blur2, excess, factor = line_mass(pair, stretch.line.product, mean)
    tilt = pair.kappa * blur2  # how far m^-kappa moves a Gaussian in log m
    weight = log(measure(pair, mean.weight) * load(lines, (LINE.step, i, 0))) - 0.5 * stretch.chi2
    weight += load(lines, (LINE.u, i, 0)) + factor + 0.5 * pair.kappa * tilt
    weight += log_prior(model, pair.kappa, log_mass) + log_constraint(model, log_mass, blur2)
    store(lines, (LINE.weight, i, 0), weight)
    store(lines, (LINE.log_mass, i, 0), log_mass - tilt)
    store(lines, (LINE.blur2, i, 0), blur2)
    store(lines, (LINE.log_excess, i, 0), excess)
    store(lines, (LINE.pull_x, i, 0), mean.pull_x)
    store(lines, (LINE.pull_y, i, 0), mean.pull_y)


@inline
def _sharpen(work: Survey) -> None:
    """Turn the Gaussians' areas into heights, and correct for their having been widened.

    Where lines are far apart, their Gaussians get a surplus variance s, so that their sum is
    smooth. To first order that adds (s f)'' / 2 to the density f, which would move the peak. So
    that term is subtracted.
    """
    lines, heights, count = work.lines, work.gaussians[SKETCH.height], work.lines.shape[1]
    step = 0.5 * load(lines, (LINE.step, 0, 0))
    here = load(lines, (LINE.surplus, 0, 0)) * load(heights, (0, 0)) / step
    slope_before = here / step
    for i in range(count):
        after = min(i + 1, count - 1)
        next_step = 0.5 * load(lines, (LINE.step, after, 0))
        there = load(lines, (LINE.surplus, after, 0)) * load(heights, (after, 0)) / next_step
        slope = (there - here) / (0.5 * (step + next_step))
        area = maximum(load(heights, (i, 0)) - 0.5 * (slope - slope_before), 1e-18)
        store(heights, (i, 0), area * sqrt(load(work.gaussians, (SKETCH.precision, i, 0))))
        step, here, slope_before = next_step, there, slope


@routine
def _finish_lines(model: Model, work: Survey) -> tuple[Real, Real, Real, Real]:
    """Normalise the lines, and give each its Gaussian. Returns the last four of `SurveySummary`."""
    lines, top, norm = work.lines, full(LOG_ZERO), full(0.0)
    for i in range(lines.shape[1]):
        top = maximum(load(lines, (LINE.weight, i, 0)), top)
    for i in range(lines.shape[1]):
        weight = rough_exp(maximum(load(lines, (LINE.weight, i, 0)) - top, -25.0))
        store(lines, (LINE.weight, i, 0), weight)
        norm += weight
    over, mean_blur2, tension, excess = 1.0 / norm, full(0.0), full(0.0), full(0.0)
    for i in range(lines.shape[1]):
        log_mass, blur2 = load(lines, (LINE.log_mass, i, 0)), load(lines, (LINE.blur2, i, 0))
        weight, step = load(lines, (LINE.weight, i, 0)) * over, 0.5 * load(lines, (LINE.step, i, 0))
        mean_blur2, excess = (
            mean_blur2 + weight * blur2,
            excess + weight * load(lines, (LINE.log_excess, i, 0)),
        )
        if model.constraint_width > 0.0:  # the product of two Gaussians
            share = blur2 / (blur2 + (model.constraint_width / model.constraint_mean) ** 2)
            shift = share * (log(full(model.constraint_mean)) - log_mass)
            log_mass += shift
            tension += weight * shift * shift / (blur2 + 1e-12)
            blur2, step = (1.0 - share) * blur2, (1.0 - share) * step
        wanted = SMOOTHING**2 + blur2
        variance = maximum(_NO_RIPPLE * step * step, wanted)  # wider where lines are far apart
        store(lines, (LINE.weight, i, 0), weight)
        store(
            lines,
            (LINE.inverse_width, i, 0),
            1.0 / sqrt(step * step + BOX * blur2 + _LEAST_CELL**2),
        )
        store(lines, (LINE.surplus, i, 0), variance - wanted)
        store(work.gaussians, (SKETCH.log, i, 0), log_mass)
        store(work.gaussians, (SKETCH.precision, i, 0), 1.0 / variance)
        store(work.gaussians, (SKETCH.height, i, 0), weight * rough_exp(-log_mass))
    _sharpen(work)
    return mean_blur2, tension, excess, top + log(norm)


@inline
def u_quantile(work: Survey, low: Real, level: float) -> Real:
    return low + cell_quantile(work.lines[LINE.step], work.lines[LINE.weight], level)


@inline
def survey(pair: Pair, model: Model, work: Survey, sliced: bool) -> SurveySummary:
    """Fill `work` for these events. The slices, which only the momenta need, are made if
    `sliced`."""
    size, slices = work.lines.shape[1], len(work.slice_levels) if sliced else 0
    surveyed, lines, nodes = surveyed_pair(pair, model), work.lines, work.nodes
    low, high, centre = zoom(surveyed, model, work.scratch)
    plane = make_plane(pair, centre.y1, centre.y2)
    core = (high - low) * _CORE_SHARE + 1e-6
    lay_lines(lines, low, high, log(centre.y1 * centre.y2), core)
    means = low, low, low, low
    for i in range(size + slices):  # one loop, so that its long body is compiled once
        kept = i >= size
        u = (
            u_quantile(work, low, work.slice_levels[i - size])
            if kept
            else load(lines, (LINE.u, i, 0))
        )
        stretch, sums = survey_line_at(surveyed, model, plane, u, work.rule.window), no_nodes()
        rule = work.slice_rule if kept else work.rule
        count = len(rule.pieces)
        for j in range(count):
            node = node_at(surveyed, model, stretch, rule, j)
            sums = accumulated(sums, node)
            if kept:
                at = (i - size) * count + j
                store(nodes, (NODE.weight, at, 0), node.weight)
                store(nodes, (NODE.y1, at, 0), node.y1)
                store(nodes, (NODE.y2, at, 0), node.y2)
                store(nodes, (NODE.pull_x, at, 0), node.pull_x)
                store(nodes, (NODE.pull_y, at, 0), node.pull_y)
        if kept:
            over = work.slice_weights[i - size] / sums.weight
            for at in range((i - size) * count, (i - size + 1) * count):
                store(nodes, (NODE.weight, at, 0), load(nodes, (NODE.weight, at, 0)) * over)
        else:
            _keep_line(pair, model, stretch, mean_of(sums), lines, i)
        if i == size - 1:
            means = _finish_lines(model, work)
    return SurveySummary(low, centre, means[0], means[1], means[2], means[3])
