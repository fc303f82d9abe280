"""The cSVfit posterior without sampling: the collinear survey, summarised one event per lane.

Events for which collinear neutrinos are too crude get the full integral of `classic`.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._status import Status
from ..numerics import quadrature
from ..numerics.histogram import LOG_BIN, SMOOTHING, error_about
from ..numerics.jit import Kernel, inline, routine
from ..numerics.lanes import WIDTH, Array, Real, aligned, full, load, maximum, sqrt, store, where
from ..numerics.maths import arcsinh, arctan2, exp, log, sincos
from ..physics.kinematics import pair_mass2, transverse_mass2
from ..physics.met import determinant
from . import survey as s
from . import tables as t
from .classic import Classic
from .guide import MAX_CHI2
from .model import Model
from .pair import Pair, mean_across2, parent_mass2, read_pair, scaled, visible_mass
from .summary import circular_error

_STRIDE = 2  # the fields beside the mass use every second row
_CELLS = s.ROWS // _STRIDE * s.NODES
_LOG_MASS, _SLOPE, _VARIANCE = range(3)  # of `Work.rows`
_WEIGHT, _CELL_SLOPE, _PT, _ETA, _LOG_Y1, _LOG_Y2 = range(6)  # of `Work.cells`
_CHI2, _BLUR, _SPREAD = range(3)  # of the doubts about an event

# Beyond these the collinear form is not trusted; docs/validation.md has the evidence.
_MAX_BLUR = 0.04  # the scatter in log m that the neutrinos' angles cause
_MAX_SPREAD = 0.4  # their variance in MET, as a share of its resolution, times (1 + chi2 / 4)


class Work(NamedTuple):
    survey: s.Survey
    rows: Array
    cells: Array


@routine
def _spread(values: Array, slopes: Array, weights: Array, steps: int) -> tuple[Real, Real, Real]:
    mean, deviation = quadrature.moments(values, weights)
    scale = deviation + 1e-4
    return (
        quadrature.quantile(values, slopes, weights, 0.16, mean - 1.2 * scale, scale, steps),
        quadrature.quantile(values, slopes, weights, 0.50, mean, scale, steps),
        quadrature.quantile(values, slopes, weights, 0.84, mean + 1.2 * scale, scale, steps),
    )


@inline
def _summarise_mass(model: Model, work: Work, out: Array, column: int) -> Real:
    """Returns the mean variance that the neutrinos' angles add to log m."""
    rows, mine = work.survey.rows, work.rows
    best, guess, reach, mean_blur2 = full(0.0), full(0.0), full(0.0), full(0.0)
    for i in range(s.ROWS):
        log_mass, blur2 = load(rows, (s.LOG_MASS, i, 0)), load(rows, (s.BLUR2, i, 0))
        weight, step = load(rows, (s.WEIGHT, i, 0)), 0.5 * load(rows, (s.STEP, i, 0))
        mean_blur2 += weight * blur2
        if model.constraint_width > 0.0:  # the product of two Gaussians
            share = blur2 / (blur2 + (model.constraint_width / model.constraint_mean) ** 2)
            log_mass += share * (log(full(model.constraint_mean)) - log_mass)
            blur2, step = (1.0 - share) * blur2, (1.0 - share) * step
        variance = maximum(0.6 * step * step, SMOOTHING**2 + blur2)
        store(mine, (_LOG_MASS, i, 0), log_mass)
        store(mine, (_VARIANCE, i, 0), variance)
        store(mine, (_SLOPE, i, 0), 1.0 / sqrt(step * step + 10.0 * blur2 + 1e-10))
        nearby = weight + load(rows, (s.WEIGHT, max(i - 1, 0), 0))
        nearby += load(rows, (s.WEIGHT, min(i + 1, s.ROWS - 1), 0))
        density = nearby * exp(-log_mass) / sqrt(step * step + 0.3 * variance)
        higher, best = density > best, maximum(density, best)
        guess, reach = where(higher, log_mass, guess), where(higher, variance, reach)
    logs, weights = mine[_LOG_MASS], rows[s.WEIGHT]
    peak = exp(quadrature.peak(logs, mine[_VARIANCE], weights, guess, 1.5 * sqrt(reach)))
    quantiles = _spread(logs, mine[_SLOPE], weights, 5)
    for i in range(3):
        store(out, (t.OUT_QUANTILES + i, column), exp(quantiles[i]))
    store(out, (t.OUT_MASS, column), peak)
    store(out, (t.OUT_MASS + 1, column), error_about(peak, exp(quantiles[0]), exp(quantiles[2])))
    return mean_blur2


@inline
def _fill_cells(pair: Pair, work: Work, across2: Real, out: Array, column: int) -> None:
    """Derive each node's quantities, and on the way the pair's azimuth."""
    rows, nodes, cells, v = work.survey.rows, work.survey.nodes, work.cells, pair.covariance
    norm = full(1e-30)
    for i in range(0, s.ROWS, _STRIDE):
        norm += load(rows, (s.WEIGHT, i, 0))
    cos, sin = full(0.0), full(0.0)
    for i in range(0, s.ROWS, _STRIDE):
        scale, u = load(rows, (s.SCALE, i, 0)) / norm, load(rows, (s.U, i, 0))
        for j in range(s.NODES):
            cell = i // _STRIDE * s.NODES + j
            y1, y2 = load(nodes, (s.Y1, i, j, 0)), load(nodes, (s.Y2, i, j, 0))
            pull_x, pull_y = load(nodes, (s.PULL_X, i, j, 0)), load(nodes, (s.PULL_Y, i, j, 0))
            weight = scale * load(nodes, (s.NODE_WEIGHT, i, j, 0))
            # The neutrinos' angles take up part of the residual; the rest is the MET's error.
            px = pair.total_x - v.xx * pull_x - v.xy * pull_y
            py = pair.total_y - v.xy * pull_x - v.yy * pull_y
            pt = sqrt(px * px + py * py + 0.5 * across2)
            over, log_y1 = 1.0 / pt, log(y1)
            cos, sin = cos + weight * px * over, sin + weight * py * over
            store(cells, (_WEIGHT, cell, 0), weight)
            store(cells, (_PT, cell, 0), pt)
            pz = scaled(pair.one, y1).pz + scaled(pair.two, y2).pz
            store(cells, (_ETA, cell, 0), arcsinh(pz * over))
            store(cells, (_LOG_Y1, cell, 0), log_y1)
            store(cells, (_LOG_Y2, cell, 0), u - log_y1)
    store(out, (t.OUT_PHI, column), arctan2(sin, cos))
    store(out, (t.OUT_PHI + 1, column), circular_error(sqrt(cos * cos + sin * sin)))


@routine
def _size_cells(values: Array, slopes: Array) -> None:
    """Each node stands for the values up to half way to its neighbours."""
    for cell in range(_CELLS):
        j = cell % s.NODES
        left, right = cell - (j > 0), cell + (j < s.NODES - 1)
        along = (load(values, (right, 0)) - load(values, (left, 0))) * (1.0 / (right - left))
        across = load(values, (cell - s.NODES if cell >= s.NODES else cell + s.NODES, 0))
        across -= load(values, (cell, 0))
        store(slopes, (cell, 0), 1.0 / sqrt(along * along + across * across + 1e-10))


@inline
def _median_ratio(cells: Array, quantity: int) -> Real:
    values, slopes, weights = cells[quantity], cells[_CELL_SLOPE], cells[_WEIGHT]
    _size_cells(values, slopes)
    mean, deviation = quadrature.moments(values, weights)
    return exp(quadrature.quantile(values, slopes, weights, 0.5, mean, deviation, 2))


@inline
def _summarise_rest(
    pair: Pair, table: Array, work: Work, across2: Real, out: Array, column: int
) -> None:
    cells = work.cells
    _fill_cells(pair, work, across2, out, column)
    for quantity, field in ((_PT, t.OUT_PT), (_ETA, t.OUT_ETA)):
        _size_cells(cells[quantity], cells[_CELL_SLOPE])
        low, median, high = _spread(cells[quantity], cells[_CELL_SLOPE], cells[_WEIGHT], 3)
        store(out, (field, column), median)
        store(out, (field + 1, column), error_about(median, low, high))
    # The neutrinos' angles also blur the pair's direction.
    pt = load(out, (t.OUT_PT, column))
    for field in (t.OUT_ETA + 1, t.OUT_PHI + 1):
        error = load(out, (field, column))
        store(
            out, (field, column), sqrt(error * error + 0.5 * across2 / (pt * pt + 30.0 * across2))
        )
    y1, y2 = _median_ratio(cells, _LOG_Y1), _median_ratio(cells, _LOG_Y2)
    for y, row, field in ((y1, 0, t.OUT_TAU1), (y2, t.LEG_ROWS, t.OUT_TAU2)):
        store(out, (field, column), y * load(table, (row + t.PT, column)))
        store(out, (field + 1, column), load(table, (row + t.ETA, column)))
        store(out, (field + 2, column), arctan2(*sincos(load(table, (row + t.PHI, column)))))

    # For collinear neutrinos mT / m is fixed by the visible directions.
    one, two = scaled(pair.one, y1), scaled(pair.two, y2)
    masses2 = parent_mass2(pair.one), parent_mass2(pair.two)
    ratio2 = transverse_mass2(one, masses2[0], two, masses2[1])
    ratio = sqrt(ratio2 / pair_mass2(one, masses2[0], two, masses2[1]))
    store(out, (t.OUT_MT, column), ratio * load(out, (t.OUT_MASS, column)))
    error = ratio * load(out, (t.OUT_MASS + 1, column))
    # Taus that are close in azimuth owe their mT, and its error, to the neutrinos' angles.
    pt1, pt2 = y1 * pair.one.p * pair.one.axis.sin_theta, y2 * pair.two.p * pair.two.axis.sin_theta
    turn2 = mean_across2(pair.one, y1) / (pt1 * pt1) + mean_across2(pair.two, y2) / (pt2 * pt2)
    blur2 = 0.25 * turn2 * (pt1 * pt2 + one.px * two.px + one.py * two.py)
    store(out, (t.OUT_MT + 1, column), sqrt(maximum(error * error, error * error * 0.5 + blur2)))


@Kernel
def fast_kernel(table: Array, model: Model, work: Work, out: Array, doubts: Array) -> None:
    for column in range(0, table.shape[1], WIDTH):
        pair = read_pair(table, column, False)
        centre = s.survey(pair, model, work.survey)
        blur2 = _summarise_mass(model, work, out, column)
        across2 = mean_across2(pair.one, centre.y1) + mean_across2(pair.two, centre.y2)
        if not model.mass_only:
            _summarise_rest(pair, table, work, across2, out, column)
        store(out, (t.OUT_VISIBLE, column), visible_mass(pair))
        v = pair.covariance
        store(doubts, (_CHI2, column), centre.chi2)
        store(doubts, (_BLUR, column), sqrt(blur2))
        store(doubts, (_SPREAD, column), 0.25 * across2 * (v.xx + v.yy) / determinant(v))


class Fast:
    default_samples = Classic.default_samples  # for the events that need the full integral
    fields = Classic.fields

    def __init__(self, model: Model) -> None:
        self.model = model
        self.work = Work(s.allocate(), aligned(3, s.ROWS, WIDTH), aligned(6, _CELLS, WIDTH))

    @functools.cached_property
    def _classic(self) -> Classic:
        return Classic(self.model)

    def _collinear(self, pairs: t.Pairs, mass_only: bool) -> tuple[t.Results, Array]:
        """The results, and which events they should not be trusted for."""
        results, doubts = t.blank_results(pairs), aligned(3, pairs.table.shape[1])
        fast_kernel(
            pairs.table, self.model._replace(mass_only=mass_only), self.work, results.values, doubts
        )
        chi2, blur, spread = self.doubts = doubts[:, : pairs.size]
        results.status[: pairs.size][chi2 > MAX_CHI2] = Status.MET_INCOMPATIBLE
        trusted = (blur < _MAX_BLUR) & (spread * (1 + chi2 / 4) < _MAX_SPREAD)
        trusted &= np.isfinite(results.values[t.OUT_MASS + 1, : pairs.size])
        return results, np.flatnonzero(~trusted)

    def fit(self, pairs: t.Pairs, mass_only: bool = False) -> t.Results:
        results, hard = self._collinear(pairs, mass_only)
        if len(hard):
            exact = self._classic.fit(pairs.take(hard), mass_only)
            results.values[:, hard] = exact.values[:, : len(hard)]
            results.status[hard] = exact.status[: len(hard)] | Status.FULL_INTEGRAL
        return results

    def curves(self, pairs: t.Pairs) -> Iterator[tuple[Array, Array]]:
        """Each event's masses, and the smoothed density per GeV there, up to a factor."""
        for start in range(0, pairs.size, WIDTH):
            block = pairs.take(np.arange(start, min(start + WIDTH, pairs.size)))
            hard = self._collinear(block, True)[1]
            for lane in range(block.size):
                if lane in hard:
                    yield from self._classic.curves(block.take(np.array([lane])))
                    continue
                logs, _, variances = self.work.rows[:, :, lane].astype(float)
                edge = 4 * np.sqrt(variances)
                masses = np.exp(np.arange((logs - edge).min(), (logs + edge).max(), LOG_BIN))
                weights = self.work.survey.rows[s.WEIGHT, :, lane]
                yield masses, quadrature.curve(logs, variances, weights, masses)
