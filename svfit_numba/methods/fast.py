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
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import (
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
    where,
)
from ..numerics.maths import exp, log
from ..physics.met import determinant
from .classic import Classic
from .fast_momenta import summarise_momenta
from .model import Model
from .pair import mean_across2, read_pair, visible_mass
from .proposal import survey as s
from .proposal.guide import MAX_CHI2
from .rows import OUT, Pairs, Results, blank_results

_SMOOTH = numbered("log_mass", "slope", "variance")  # of `Work.rows`
_DOUBT = numbered("chi2", "blur", "spread", "tension")
_BOX = 10.0  # squared width, in variances, of a flat cell with about a Gaussian's central quantiles
_NO_RIPPLE = 0.6  # Gaussians of this variance, one unit apart, add up flat to 1 part in 10^5
_START_SHARE = 0.3  # of a row's smoothing, in the width of the three rows where the climb starts
_LONGEST_STEP = 1.5  # of the climb, in widths of the smoothing, so that it cannot skip a peak

# Beyond these the collinear form is not trusted; docs/validation.md has the evidence.
_MAX_BLUR = 0.04  # the scatter in log m that the neutrinos' angles cause
_MAX_SPREAD = 0.4  # their variance in MET, as a share of its resolution, times (1 + chi2 / 4)
_MAX_TENSION = 4.0  # how far a mass constraint pulls on them, in squared standard deviations


class Work(NamedTuple):
    survey: s.Survey
    rows: Array


@inline
def _summarise_mass(model: Model, work: Work, out: Array, column: int) -> tuple[Real, Real]:
    """Returns the variance that the neutrinos' angles add to log m, and a constraint's tension."""
    rows, mine = work.survey.rows, work.rows
    best, guess, reach, mean_blur2 = full(0.0), full(0.0), full(0.0), full(0.0)
    tension = full(0.0)
    for i in range(s.ROWS):
        log_mass, blur2 = load(rows, (s.ROW.log_mass, i, 0)), load(rows, (s.ROW.blur2, i, 0))
        weight, step = load(rows, (s.ROW.weight, i, 0)), 0.5 * load(rows, (s.ROW.step, i, 0))
        mean_blur2 += weight * blur2
        if model.constraint_width > 0.0:  # the product of two Gaussians
            share = blur2 / (blur2 + (model.constraint_width / model.constraint_mean) ** 2)
            shift = share * (log(full(model.constraint_mean)) - log_mass)
            log_mass += shift
            tension += weight * shift * shift / (blur2 + 1e-12)
            blur2, step = (1.0 - share) * blur2, (1.0 - share) * step
        # The kernel widens where rows are far apart, so that they leave no ripple.
        variance = maximum(_NO_RIPPLE * step * step, SMOOTHING**2 + blur2)
        store(mine, (_SMOOTH.log_mass, i, 0), log_mass)
        store(mine, (_SMOOTH.variance, i, 0), variance)
        store(mine, (_SMOOTH.slope, i, 0), 1.0 / sqrt(step * step + _BOX * blur2 + 1e-10))
        # The climb to the peak starts at the densest three rows.
        nearby = weight + load(rows, (s.ROW.weight, max(i - 1, 0), 0))
        nearby += load(rows, (s.ROW.weight, min(i + 1, s.ROWS - 1), 0))
        density = nearby * exp(-log_mass) / sqrt(step * step + _START_SHARE * variance)
        higher, best = density > best, maximum(density, best)
        guess, reach = where(higher, log_mass, guess), where(higher, variance, reach)
    logs, weights = mine[_SMOOTH.log_mass], rows[s.ROW.weight]
    peak = exp(
        quadrature.peak(logs, mine[_SMOOTH.variance], weights, guess, _LONGEST_STEP * sqrt(reach))
    )
    low, median, high = quadrature.spread(logs, mine[_SMOOTH.slope], weights, 5)
    store(out, (OUT.mass_q16, column), exp(low))
    store(out, (OUT.mass_median, column), exp(median))
    store(out, (OUT.mass_q84, column), exp(high))
    store(out, (OUT.mass, column), peak)
    store(out, (OUT.mass_err, column), error_about(peak, exp(low), exp(high)))
    return mean_blur2, tension


@Kernel
def fast_kernel(table: Array, model: Model, work: Work, out: Array, doubts: Array) -> None:
    for column in range(0, table.shape[1], WIDTH):
        pair = read_pair(table, column, False)
        centre = s.survey(pair, model, work.survey)
        blur2, tension = _summarise_mass(model, work, out, column)
        across2 = mean_across2(pair.one, centre.y1) + mean_across2(pair.two, centre.y2)
        if not model.mass_only:
            summarise_momenta(pair, table, work.survey, across2, blur2, out, column)
        store(out, (OUT.mass_vis, column), visible_mass(pair))
        v = pair.covariance
        store(doubts, (_DOUBT.chi2, column), centre.chi2)
        store(doubts, (_DOUBT.tension, column), tension)
        store(doubts, (_DOUBT.blur, column), sqrt(blur2))
        store(doubts, (_DOUBT.spread, column), 0.25 * across2 * (v.xx + v.yy) / determinant(v))


class Fast:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.work = Work(s.allocate(), aligned(3, s.ROWS, WIDTH))

    @functools.cached_property
    def _classic(self) -> Classic:
        return Classic(self.model)

    def _collinear(self, pairs: Pairs, mass_only: bool) -> tuple[Results, Array]:
        """The results, and which events they should not be trusted for."""
        results, doubts = blank_results(pairs), aligned(4, pairs.table.shape[1])
        fast_kernel(
            pairs.table, self.model._replace(mass_only=mass_only), self.work, results.values, doubts
        )
        chi2, blur, spread, tension = doubts[:, : pairs.size]
        results.status[: pairs.size][chi2 > MAX_CHI2] = Status.MET_INCOMPATIBLE
        trusted = (blur < _MAX_BLUR) & (spread * (1 + chi2 / 4) < _MAX_SPREAD)
        trusted &= (tension < _MAX_TENSION) & np.isfinite(
            results.values[OUT.mass_err, : pairs.size]
        )
        return results, np.flatnonzero(~trusted)

    def fit(self, pairs: Pairs, mass_only: bool = False) -> Results:
        results, hard = self._collinear(pairs, mass_only)
        if len(hard):
            exact = self._classic.fit(pairs.take(hard), mass_only)
            results.values[:, hard] = exact.values[:, : len(hard)]
            results.status[hard] = exact.status[: len(hard)] | Status.FULL_INTEGRAL
        return results

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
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
                weights = self.work.survey.rows[s.ROW.weight, :, lane]
                yield masses, quadrature.curve(logs, variances, weights, masses)
