"""FastMTT's estimator: A. Kalinowski and W. Matyszkiewicz, arXiv:2509.26069.

It is the most likely point on a grid of the visible energy shares z1 and z2. The likelihood is the
MET Gaussian for collinear neutrinos, times the decay phase space that is open at the point's mass.
Events are scanned one at a time. The lanes hold a *tile*, which is a small rectangle of the grid.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._status import Status
from ..numerics.jit import Call, Kernel, inline
from ..numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    first,
    full,
    largest,
    load,
    maximum,
    minimum,
    numbered,
    sqrt,
    where,
)
from ..numerics.maths import LOG_ZERO, log
from ..physics import met
from ..physics.constants import TAU_MASS2
from . import rows as r
from .collinear import fill_collinear, visible_momentum
from .model import NO_WINDOW, Model
from .pair import Pair, read_pair, visible_mass
from .policy import Policy
from .proposal.guide import MAX_CHI2
from .protocol import Estimator, Step
from .rows import ONE, OUT, TWO, Pairs, Results

_STEPS = 100  # z runs from 1 / _STEPS to 1 - 1 / _STEPS
# The authors' tuned numbers: the phase space is evaluated at the mass divided by 1.15, and
# multiplied by m^-6.
_MASS_SHIFT, _POWER = 1.15, 6.0
# The number of z2 values in a tile. The likelihood varies little over a compact tile, so most tiles
# can be skipped as a whole.
_TILE = 4
_MAX_LOG_PHASE_SPACE = math.log(10.0)  # the phase space is at most -log(z1 z2), which is below 10
_GRID = numbered("y1", "y2", "log_product")
BEST = numbered("y1", "y2", "mass", "chi2", "forced")


def make_grid() -> Array:
    """The grid, tile by tile, with the lightest pairs first.

    The likelihood favours low masses, so the best point is found early and later tiles are skipped.
    """
    columns = WIDTH // _TILE
    first, second = (np.arange(1, _STEPS + -(_STEPS - 1) % size) for size in (columns, _TILE))
    z = np.minimum(np.meshgrid(first, second), _STEPS - 1) / _STEPS
    z = z.reshape(2, -1, _TILE, len(first) // columns, columns).swapaxes(2, 3).reshape(2, -1, WIDTH)
    z = z[:, np.argsort(-z.prod(axis=0).max(axis=1), kind="stable")].reshape(2, -1)
    grid = aligned(_GRID.count, z.shape[1])
    grid[:] = *1 / z, np.log(z.prod(axis=0))
    return grid


@inline
def phase_space(ratio: Real, low: Real, high: Real, lepton1: bool, lepton2: bool) -> Real:
    """Integrated over z2 at the fixed `ratio` = z1 z2, with the authors' terms for leptons."""
    length = log(high / low)
    value = length
    if lepton1:
        value += ratio * (1.0 / high - 1.0 / low)
    if lepton2:
        value += ratio * length - (high - low)
    return where(high > low, value, 0.0)


@inline
def _phase_space(pair: Pair, ratio: Real) -> Real:
    low = maximum(pair.two.mass2 * (1.0 / TAU_MASS2), ratio)
    high = minimum(ratio * (TAU_MASS2 / pair.one.mass2), 1.0)
    lepton1, lepton2 = first(pair.one.kind) == r.LEPTON, first(pair.two.kind) == r.LEPTON
    return phase_space(ratio, low, high, lepton1, lepton2)


@inline
def _point(pair: Pair, grid: Array, i: int) -> tuple[Real, Real, Real]:
    """Each tau's energy over its leg's, and the chi^2 of MET."""
    y1, y2 = load(grid, (_GRID.y1, i)), load(grid, (_GRID.y2, i))
    x = pair.total_x - y1 * pair.one.px - y2 * pair.two.px
    y = pair.total_y - y1 * pair.one.py - y2 * pair.two.py
    return y1, y2, met.gaussian(pair.covariance, x, y)[0]


@inline
def _scan(pair: Pair, grid: Array, window: tuple[float, float], forced: bool, best: Array) -> None:
    """Find one event's best grid point with a mass inside `window`, and write it to `best`.

    With `forced`, the phase space is ignored. The best point is then the one in the window with the
    smallest chi-squared of MET, or the one nearest to the window if none is inside.
    """
    one, two, visible = pair.one, pair.two, visible_mass(pair)
    shifted2, mixed = visible * visible * _MASS_SHIFT**2, visible * visible - one.mass2 - two.mass2
    # An upper bound, to skip tiles by: the logarithm of the phase space and the power of the mass
    # is at most `bound` + _POWER log(z1 z2) / 2.
    bound = 0.5 * _POWER * log(shifted2 / mixed) + _MAX_LOG_PHASE_SPACE
    top, highest = full(LOG_ZERO), LOG_ZERO
    best1 = best2 = best_mass2 = best_chi2 = full(0.0)
    for i in range(0, grid.shape[1], WIDTH):
        y1, y2, chi2 = _point(pair, grid, i)
        at_most = 0.5 * _POWER * load(grid, (_GRID.log_product, i)) + bound - 0.5 * chi2
        if not forced and largest(at_most) < highest:
            continue
        mass2 = y1 * y1 * one.mass2 + y2 * y2 * two.mass2 + y1 * y2 * mixed
        allowed = (y1 * one.mass2 <= TAU_MASS2) & (y2 * two.mass2 <= TAU_MASS2)
        inside = (mass2 > window[0] ** 2) & (mass2 < window[1] ** 2)
        if forced:
            away = abs(log(mass2 * (1.0 / window[1] ** 2)))
            value = where(allowed, where(inside, 1.0 / (1.0 + chi2), -away), LOG_ZERO)
        else:
            ratio = shifted2 / mass2
            term = _phase_space(pair, ratio) * ratio * ratio * ratio
            value = where(allowed & inside & (term > 0.0), log(term) - 0.5 * chi2, LOG_ZERO)
        better, top = value > top, maximum(value, top)
        best1, best2 = where(better, y1, best1), where(better, y2, best2)
        best_mass2, best_chi2 = where(better, mass2, best_mass2), where(better, chi2, best_chi2)
        highest = largest(top)
    chosen = top == highest
    chosen &= best1 == largest(where(chosen, best1, 0.0))  # break a tie between lanes
    for row, values in (
        (BEST.y1, best1),
        (BEST.y2, best2),
        (BEST.mass, sqrt(best_mass2)),
        (BEST.chi2, best_chi2),
    ):
        best[row] = largest(where(chosen, values, 0.0))
    best[BEST.forced] = forced


@Kernel
def fastmtt_kernel(
    table: Array, size: int, grid: Array, window: tuple[float, float], best: Array
) -> None:
    """Scan each event, and scan it again with `forced` if no point in the window is possible.

    The authors' implementations also return a mass inside the window in that case.
    """
    for column in range(size):
        pair = read_pair(table, column, True)
        for forced in (False, True):
            _scan(pair, grid, window, forced, best[:, column])
            if best[BEST.mass, column] > 0 or window[1] >= NO_WINDOW[1]:
                break


class FastMTT(Estimator):
    def __init__(self, model: Model, policy: Policy) -> None:
        self.model, self.grid = model, make_grid()

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        best, window = aligned(BEST.count, pairs.table.shape[1]), self.model.mass_window
        scan = Call(fastmtt_kernel, pairs.table, pairs.size, self.grid, window, best)
        return [scan, functools.partial(self._fill, pairs, best, results)]

    @np.errstate(all="ignore")
    def _fill(self, pairs: Pairs, best: Array, results: Results) -> None:
        legs = visible_momentum(pairs.table, ONE), visible_momentum(pairs.table, TWO)
        fill_collinear(results.values, pairs, legs, best[BEST.y1], best[BEST.y2])
        results.values[OUT.mass] = best[BEST.mass].clip(*self.model.mass_window)
        results.status[best[BEST.chi2] > MAX_CHI2] = Status.MET_INCOMPATIBLE
        results.status[best[BEST.forced] > 0] |= Status.CONSTRAINT_MISSED.value
        results.status[best[BEST.mass] == 0] = Status.NO_SOLUTION
