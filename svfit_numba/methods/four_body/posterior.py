"""The posterior of the four-body mass, by quadrature; an event per lane.

Only MET ties the tau pair to the jet pair. So each pair's states are computed once, and a node is
one state of each. A coarse pass finds where the posterior lies, and a fine one integrates it there.
Nothing is binned or iterated, which keeps the results smooth functions of the inputs.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...declared.four_body import JET_RESPONSE
from ...numerics.jit import Call, Kernel, inline, routine
from ...numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    load,
    maximum,
    minimum,
    numbered,
    sqrt,
    store,
    where,
)
from ...numerics.maths import LOG_ZERO, arcsinh, arctan2, clip, log, rough_exp
from ...numerics.quadrature import moments
from ...physics import met
from ...physics.four_body import JetResponse, breakup_momentum, mass_prior
from ..pair import collinear_covariance, mean_across2, read_pair
from .rows import POSTERIOR, Masses
from .states import Jets, LineShape, State, Taus, jet_state, jets_of, tau_state, taus_of

# The numbers of states in the coarse and the fine pass. Where a mass is not exact, they are
# Fibonacci numbers, and the states form a lattice in share and size.
_TAU_STATES, _JET_STATES, _WITH_WIDTH, _ANY_MASS = (12, 22), (12, 14), (34, 89), (89, 233)
_WINDOW = 4.2  # the fine pass covers this many standard deviations on either side of the mean
_COARSE_BLUR = 0.06  # of the objects' pT, added to MET's error lest the coarse pass miss a ridge
_TYPICAL_RATIO = 2.0  # the y at which the neutrinos' angles are added to MET's error
# Where the cumulative distribution is computed, in mean absolute deviations from the mean. By
# Markov's inequality, the central 68 % lie within 3.2 of those.
_KNOTS = (-3.2, -2.0, -1.4, -1.0, -0.6, -0.2, 0.2, 0.6, 1.0, 1.4, 2.0, 3.2)
_LEVELS = (0.5, 0.158655, 0.841345)

_STATE = numbered("log_weight", "x", "y", "px", "py", "pz", "energy", "mass", "weight")


class Points(NamedTuple):
    """Rows of shares and sizes in the unit square, for each pass."""

    coarse: Array
    fine: Array


class Work(NamedTuple):
    taus: Array  # [state, row of _STATE, lane]
    jets: Array
    weights: Array  # [node, lane]
    masses: Array
    below: Array  # [knot, lane]


class Spread(NamedTuple):
    """The mean and the standard deviation of a share or a size."""

    mean: Real
    deviation: Real


class Window(NamedTuple):
    share: Real  # where it starts
    shares: Real  # its length
    size: Real
    sizes: Real


@inline
def _keep(states: Array, i: int, state: State, x: Real, y: Real, w: met.Whitening) -> None:
    """`x` and `y` are subtracted from the state's transverse momentum."""
    p = state.momentum
    x, y = met.whiten(w, p.px - x, p.py - y)
    values = (state.log_weight, x, y, p.px, p.py, p.pz, p.energy, state.mass)
    for row in range(len(values)):
        store(states, (i, row, 0), values[row])


@routine
def _weigh(work: Work, taus: int, jets: int) -> Real:
    """Fill in the nodes' likelihoods, relative to the greatest. Returns ln of their sum."""
    top = full(LOG_ZERO)
    for i in range(taus):
        own = load(work.taus, (i, _STATE.log_weight, 0))
        tau_x, tau_y = load(work.taus, (i, _STATE.x, 0)), load(work.taus, (i, _STATE.y, 0))
        for j in range(jets):
            x, y = (
                tau_x + load(work.jets, (j, _STATE.x, 0)),
                tau_y + load(work.jets, (j, _STATE.y, 0)),
            )
            value = own + load(work.jets, (j, _STATE.log_weight, 0)) - 0.5 * (x * x + y * y)
            store(work.weights, (i * jets + j, 0), value)
            top = maximum(value, top)
    total = full(0.0)
    for node in range(taus * jets):
        weight = rough_exp(load(work.weights, (node, 0)) - top)
        store(work.weights, (node, 0), weight)
        total += weight
    return top + log(total)


@routine
def _project(work: Work, taus: int, jets: int) -> Real:
    """Give each state the weight of its nodes. Returns the sum of all."""
    total = full(0.0)
    for i in range(taus):
        weight = full(0.0)
        for j in range(jets):
            weight += load(work.weights, (i * jets + j, 0))
        store(work.taus, (i, _STATE.weight, 0), weight)
        total += weight
    for j in range(jets):
        weight = full(0.0)
        for i in range(taus):
            weight += load(work.weights, (i * jets + j, 0))
        store(work.jets, (j, _STATE.weight, 0), weight)
    return total


@routine
def _integrate(
    work: Work,
    pairs: tuple[Taus, Jets],
    points: tuple[Array, Array],
    windows: tuple[Window, Window],
    covariance: met.Covariance,
) -> Real:
    """Fill in the states and the nodes' likelihoods. Returns ln of the evidence."""
    (taus, jets), (a, b), w = pairs, windows, met.whitening(covariance)
    for i in range(len(points[0])):
        state = tau_state(
            taus, a.share + a.shares * points[0][i, 0], a.size + a.sizes * points[0][i, 1]
        )
        _keep(work.taus, i, state, taus.pair.total_x, taus.pair.total_y, w)
    x, y = jets.one.momentum.px + jets.two.momentum.px, jets.one.momentum.py + jets.two.momentum.py
    for j in range(len(points[1])):
        state = jet_state(
            jets, b.share + b.shares * points[1][j, 0], b.size + b.sizes * points[1][j, 1]
        )
        _keep(work.jets, j, state, x, y, w)
    cell = a.shares * a.sizes * b.shares * b.sizes * (1.0 / (len(points[0]) * len(points[1])))
    return _weigh(work, len(points[0]), len(points[1])) + log(cell)


@routine
def _spread(states: Array, points: Array, axis: int, total: Real) -> Spread:
    first, second = full(0.0), full(0.0)
    for i in range(len(points)):
        term = load(states, (i, _STATE.weight, 0)) * points[i, axis]
        first, second = first + term, second + term * points[i, axis]
    mean = first / total
    return Spread(mean, sqrt(maximum(second / total - mean * mean, 0.0)))


@inline
def _around(spread: Spread, step: float) -> tuple[Real, Real]:
    """The start and the length of a range, from points that were `step` apart."""
    reach = _WINDOW * sqrt(spread.deviation * spread.deviation + step * step * (1.0 / 12.0))
    start = maximum(spread.mean - reach, 0.0)
    return start, minimum(spread.mean + reach, 1.0) - start


@routine
def _window(states: Array, points: Array, total: Real, exact: bool) -> Window:
    step = 1.0 / len(points) if exact else 1.0 / np.sqrt(len(points))
    share, shares = _around(_spread(states, points, 0, total), step)
    if exact:
        return Window(share, shares, full(0.0), full(1.0))
    size, sizes = _around(_spread(states, points, 1, total), step)
    return Window(share, shares, size, sizes)


@inline
def _centre(states: Array, points: Array, total: Real, window: Window) -> tuple[Real, Real]:
    share, size = _spread(states, points, 0, total), _spread(states, points, 1, total)
    return window.share + window.shares * share.mean, window.size + window.sizes * size.mean


@routine
def _fill_masses(work: Work, taus: int, jets: int) -> None:
    """Fill in the nodes' masses, and multiply their weights by the prior of those."""
    for i in range(taus):
        px, py = load(work.taus, (i, _STATE.px, 0)), load(work.taus, (i, _STATE.py, 0))
        pz, energy = load(work.taus, (i, _STATE.pz, 0)), load(work.taus, (i, _STATE.energy, 0))
        own = load(work.taus, (i, _STATE.mass, 0))
        for j in range(jets):
            product = energy * load(work.jets, (j, _STATE.energy, 0))
            product = product - pz * load(work.jets, (j, _STATE.pz, 0))
            product = product - px * load(work.jets, (j, _STATE.px, 0))
            product = product - py * load(work.jets, (j, _STATE.py, 0))
            other = load(work.jets, (j, _STATE.mass, 0))
            mass2 = own * own + other * other + 2.0 * maximum(product, own * other)
            store(work.masses, (i * jets + j, 0), sqrt(mass2))
            weight = load(work.weights, (i * jets + j, 0)) * mass_prior(mass2)
            store(work.weights, (i * jets + j, 0), weight)


@routine
def _quantiles(
    work: Work, total: Real, mean: Real, deviation: Real, blur: Real
) -> tuple[Real, Real, Real]:
    """Of the nodes' masses, each spread evenly with the standard deviation `blur`."""
    unit = sqrt(deviation * deviation + 0.75 * blur * blur) + 1e-5 * mean
    steepness = 1.0 / (np.sqrt(12.0) * blur + 1e-3 * unit)
    for k in range(len(_KNOTS)):
        offset, below = (mean + unit * _KNOTS[k]) * steepness + 0.5, full(0.0)
        for node in range(len(work.weights)):
            part = clip(offset - load(work.masses, (node, 0)) * steepness, 0.0, 1.0)
            below += part * load(work.weights, (node, 0))
        store(work.below, (k, 0), below)
    return (
        mean + unit * _position(work.below, total * _LEVELS[0]),
        mean + unit * _position(work.below, total * _LEVELS[1]),
        mean + unit * _position(work.below, total * _LEVELS[2]),
    )


@routine
def _position(below: Array, level: Real) -> Real:
    position = full(_KNOTS[0])
    for k in range(len(_KNOTS) - 1):
        low, high = load(below, (k, 0)), load(below, (k + 1, 0))
        position += (_KNOTS[k + 1] - _KNOTS[k]) * clip((level - low) / (high - low), 0.0, 1.0)
    return position


@inline
def _wider(v: met.Covariance, variance: Real) -> met.Covariance:
    return met.Covariance(v.xx + variance, v.xy, v.yy + variance)


@inline
def _covariances(taus: Taus, jets: Jets) -> tuple[met.Covariance, met.Covariance]:
    """MET's, with what the fixed directions leave out; for the coarse and the fine pass."""
    pair = taus.pair
    one, two = pair.one, pair.two
    v = collinear_covariance(
        pair, mean_across2(one, _TYPICAL_RATIO), mean_across2(two, _TYPICAL_RATIO)
    )
    jets2 = jets.one.pt * jets.one.pt + jets.two.pt * jets.two.pt
    legs2 = one.px * one.px + one.py * one.py + two.px * two.px + two.py * two.py
    v = _wider(v, jets2 * (0.25 * jets.response.angle**2))
    return _wider(v, (jets2 + legs2) * _COARSE_BLUR**2), v


@Kernel
def four_body_kernel(
    table: Array,
    jet_table: Array,
    shapes: tuple[LineShape, LineShape],
    response: JetResponse,
    tau_points: Points,
    jet_points: Points,
    work: Work,
    out: Array,
) -> None:
    for column in range(0, out.shape[1], WIDTH):
        taus = taus_of(read_pair(table, column, False), shapes[0])
        jets = jets_of(jet_table, column, shapes[1], response)
        coarse, fine = _covariances(taus, jets)
        whole = Window(full(0.0), full(1.0), full(0.0), full(1.0))
        points = tau_points.coarse, jet_points.coarse
        _integrate(work, (taus, jets), points, (whole, whole), coarse)
        total = _project(work, len(points[0]), len(points[1]))
        exact = shapes[1].width == 0.0 and shapes[1].peak > 0.0
        windows = (
            _window(work.taus, tau_points.coarse, total, shapes[0].width == 0.0),
            _window(work.jets, jet_points.coarse, total, exact),
        )
        points = tau_points.fine, jet_points.fine
        evidence = _integrate(work, (taus, jets), points, windows, fine)
        _fill_masses(work, len(points[0]), len(points[1]))
        total = _project(work, len(points[0]), len(points[1]))

        share, size = _centre(work.taus, tau_points.fine, total, windows[0])
        a = tau_state(taus, share, size)
        share, size = _centre(work.jets, jet_points.fine, total, windows[1])
        b = jet_state(jets, share, size)
        px, py = a.momentum.px + b.momentum.px, a.momentum.py + b.momentum.py
        pt = maximum(sqrt(px * px + py * py), 1e-6)
        eta = arcsinh((a.momentum.pz + b.momentum.pz) / pt)

        mean, deviation = moments(work.masses, work.weights)
        blur = response.angle * breakup_momentum(mean, a.mass, b.mass)
        mass, low, high = _quantiles(work, total, mean, deviation, blur)
        values = (
            mass,
            low,
            high,
            -2.0 * evidence,
            pt,
            eta,
            arctan2(py, px),
            b.pt1,
            b.pt2,
            a.pt1,
            a.pt2,
        )
        for row in range(POSTERIOR.count):
            store(out, (row, column), where(evidence > 0.5 * LOG_ZERO, values[row], np.nan))


@functools.cache
def _lattice(count: int, exact: bool) -> Array:
    """Evenly spaced shares. The sizes of a lattice advance by the golden ratio."""
    i = np.arange(count)
    sizes = 0.5 + 0 * i if exact else (i * round(count * 2 / (1 + 5**0.5)) % count + 0.5) / count
    return np.stack([(i + 0.5) / count, sizes], axis=1).astype(np.float32)


def _points(shape: LineShape, if_exact: tuple[int, int]) -> Points:
    counts = _ANY_MASS if not shape.peak else _WITH_WIDTH if shape.width else if_exact
    return Points(*(_lattice(count, bool(shape.peak and not shape.width)) for count in counts))


def posterior_call(
    table: Array, jets: Array, masses: Masses, response: Mapping[str, float], out: Array
) -> Call:
    """Fills `out` by the rows `POSTERIOR`, with NaN where the legs cannot make their mass."""
    shapes = (
        LineShape(float(masses.taus), float(masses.taus_width)),
        LineShape(float(masses.jets), float(masses.jets_width if masses.jets else 0)),
    )
    given = JetResponse(**{k: float(response.get(k, v[0])) for k, v in JET_RESPONSE.items()})
    points = _points(shapes[0], _TAU_STATES), _points(shapes[1], _JET_STATES)
    sizes = len(points[0].fine), len(points[1].fine)
    work = Work(
        aligned(sizes[0], _STATE.count, WIDTH),
        aligned(sizes[1], _STATE.count, WIDTH),
        aligned(sizes[0] * sizes[1], WIDTH),
        aligned(sizes[0] * sizes[1], WIDTH),
        aligned(len(_KNOTS), WIDTH),
    )
    return Call(four_body_kernel, table, jets, shapes, given, *points, work, out)
