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
from ..numerics.lanes import WIDTH, Array, Real, aligned, full, load, maximum, sqrt, store, where
from ..numerics.maths import exp, log
from ..physics.met import determinant
from . import survey as s
from . import tables as t
from .classic import Classic
from .fast_momenta import summarise_momenta
from .guide import MAX_CHI2
from .model import Model
from .pair import mean_across2, read_pair, visible_mass

_LOG_MASS, _SLOPE, _VARIANCE = range(3)  # of `Work.rows`
_CHI2, _BLUR, _SPREAD, _TENSION = range(4)  # of the doubts about an event
_BOX = 10.0  # squared width, in variances, of a flat cell with about a Gaussian's central quantiles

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
        log_mass, blur2 = load(rows, (s.LOG_MASS, i, 0)), load(rows, (s.BLUR2, i, 0))
        weight, step = load(rows, (s.WEIGHT, i, 0)), 0.5 * load(rows, (s.STEP, i, 0))
        mean_blur2 += weight * blur2
        if model.constraint_width > 0.0:  # the product of two Gaussians
            share = blur2 / (blur2 + (model.constraint_width / model.constraint_mean) ** 2)
            shift = share * (log(full(model.constraint_mean)) - log_mass)
            log_mass += shift
            tension += weight * shift * shift / (blur2 + 1e-12)
            blur2, step = (1.0 - share) * blur2, (1.0 - share) * step
        # The kernel widens where rows are far apart, so that they leave no ripple.
        variance = maximum(0.6 * step * step, SMOOTHING**2 + blur2)
        store(mine, (_LOG_MASS, i, 0), log_mass)
        store(mine, (_VARIANCE, i, 0), variance)
        store(mine, (_SLOPE, i, 0), 1.0 / sqrt(step * step + _BOX * blur2 + 1e-10))
        # The climb to the peak starts at the densest three rows.
        nearby = weight + load(rows, (s.WEIGHT, max(i - 1, 0), 0))
        nearby += load(rows, (s.WEIGHT, min(i + 1, s.ROWS - 1), 0))
        density = nearby * exp(-log_mass) / sqrt(step * step + 0.3 * variance)
        higher, best = density > best, maximum(density, best)
        guess, reach = where(higher, log_mass, guess), where(higher, variance, reach)
    logs, weights = mine[_LOG_MASS], rows[s.WEIGHT]
    peak = exp(quadrature.peak(logs, mine[_VARIANCE], weights, guess, 1.5 * sqrt(reach)))
    quantiles = quadrature.spread(logs, mine[_SLOPE], weights, 5)
    for i in range(3):
        store(out, (t.OUT_QUANTILES + i, column), exp(quantiles[i]))
    store(out, (t.OUT_MASS, column), peak)
    store(out, (t.OUT_MASS + 1, column), error_about(peak, exp(quantiles[0]), exp(quantiles[2])))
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
        store(out, (t.OUT_VISIBLE, column), visible_mass(pair))
        v = pair.covariance
        store(doubts, (_CHI2, column), centre.chi2)
        store(doubts, (_TENSION, column), tension)
        store(doubts, (_BLUR, column), sqrt(blur2))
        store(doubts, (_SPREAD, column), 0.25 * across2 * (v.xx + v.yy) / determinant(v))


class Fast:
    default_samples = Classic.default_samples  # for the events that need the full integral
    fields = Classic.fields

    def __init__(self, model: Model) -> None:
        self.model = model
        self.work = Work(s.allocate(), aligned(3, s.ROWS, WIDTH))

    @functools.cached_property
    def _classic(self) -> Classic:
        return Classic(self.model)

    def _collinear(self, pairs: t.Pairs, mass_only: bool) -> tuple[t.Results, Array]:
        """The results, and which events they should not be trusted for."""
        results, doubts = t.blank_results(pairs), aligned(4, pairs.table.shape[1])
        fast_kernel(
            pairs.table, self.model._replace(mass_only=mass_only), self.work, results.values, doubts
        )
        chi2, blur, spread, tension = doubts[:, : pairs.size]
        results.status[: pairs.size][chi2 > MAX_CHI2] = Status.MET_INCOMPATIBLE
        trusted = (blur < _MAX_BLUR) & (spread * (1 + chi2 / 4) < _MAX_SPREAD)
        trusted &= (tension < _MAX_TENSION) & np.isfinite(
            results.values[t.OUT_MASS + 1, : pairs.size]
        )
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
