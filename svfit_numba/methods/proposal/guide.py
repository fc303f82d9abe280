"""Each event's proposal distribution for u and the azimuths, fitted to the survey's result."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._status import Status
from ...numerics.control import SKETCH
from ...numerics.jit import Kernel, inline
from ...numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    maximum,
    numbered,
    sqrt,
    store,
)
from ...numerics.maths import clip, log
from ...numerics.quadrature import moments
from ..model import Model
from ..pair import Pair, read_pair
from . import survey as s

GUIDE = numbered(
    *("shift", "low_tail", "high_tail"),  # of `Tails`
    *("y1", "y2", "chi2", "blur2", "pull_x", "pull_y", "log_evidence"),
    *("u_low", "u_high", "u_offset"),  # for hypotheses: the range of u, and u - 2 log m
)
MAX_CHI2 = 25.0  # beyond five standard deviations, MET is reported as incompatible
# Matching the survey's 16, 50 and 84 % quantiles gives two linear equations for the two tails, with
# these coefficients.
_NEAR, _FAR = math.log(0.84 / 0.5), math.log(0.5 / 0.16)


# Each tail's scale is at least this share of the central 68 % interval, because even a sharp edge
# of the posterior needs some points beyond it.
_LEAST_TAIL = 0.05
# A proposal that is too narrow costs far more than one that is too wide. So the square of each
# tail's scale is multiplied by _MARGIN. To that we add _OMITTED_SHARE of the variance that the
# neutrinos' angles give to log m, which the survey's distribution of u leaves out.
_MARGIN, _OMITTED_SHARE = 1.1, 0.3
_U_MIN, _U_MAX = -5.0, 20.0  # beyond any kinematic limit, and exp(u) is still finite


class Tails(NamedTuple):
    """The parameters of `skew_logistic`."""

    shift: Real
    low: Real
    high: Real


class Guide(NamedTuple):
    """What the survey tells the samplers: the proposal, and its own density of the mass."""

    aim: Array  # [GUIDE, event]
    sketches: Array  # [event, SKETCH, line]


@inline
def skew_logistic(level: Real, tails: Tails) -> tuple[Real, Real]:
    """Turn a uniform `level` into u, and also return du / d level.

    The distribution of u has an exponential tail on each side, with the scales in `tails`.
    """
    u = tails.shift + tails.low * log(level) - tails.high * log(1.0 - level)
    return clip(u, _U_MIN, _U_MAX), tails.low / level + tails.high / (1.0 - level)


@inline
def met_flag(chi2: float) -> int:
    return Status.MET_INCOMPATIBLE.value if chi2 > MAX_CHI2 else 0


@Kernel
def guide_kernel(
    table: Array, more_kappa: float, model: Model, work: s.Survey, whole: Guide
) -> None:
    lines, guide = work.lines, whole.aim
    for column in range(0, table.shape[1], WIDTH):
        one, two, total_x, total_y, covariance, kappa = read_pair(table, column, False)
        pair = Pair(one, two, total_x, total_y, covariance, kappa + more_kappa)
        summary = s.survey(pair, model, work, False)
        start, centre, blur2 = summary.low, summary.centre, summary.blur2
        q16, q50 = s.u_quantile(work, start, 0.16), s.u_quantile(work, start, 0.5)
        q84 = s.u_quantile(work, start, 0.84)
        below, above = q50 - q16, q84 - q50
        least = _LEAST_TAIL * (below + above) + 1e-3
        low = maximum((_FAR * below - _NEAR * above) / (_FAR**2 - _NEAR**2), least)
        high = maximum((_FAR * above - _NEAR * below) / (_FAR**2 - _NEAR**2), least)
        doubt = _OMITTED_SHARE * blur2
        low, high = sqrt(_MARGIN * low * low + doubt), sqrt(_MARGIN * high * high + doubt)
        store(guide, (GUIDE.shift, column), q50 + (low - high) * math.log(2.0))
        store(guide, (GUIDE.low_tail, column), low)
        store(guide, (GUIDE.high_tail, column), high)
        store(guide, (GUIDE.y1, column), centre.y1)
        store(guide, (GUIDE.y2, column), centre.y2)
        store(guide, (GUIDE.chi2, column), centre.chi2)
        store(guide, (GUIDE.blur2, column), blur2)
        store(guide, (GUIDE.log_evidence, column), summary.log_evidence)
        for source, target in ((s.LINE.pull_x, GUIDE.pull_x), (s.LINE.pull_y, GUIDE.pull_y)):
            store(guide, (target, column), moments(lines[source], lines[s.LINE.weight])[0])
        for quantity in range(SKETCH.count):
            for i in range(lines.shape[1]):
                for lane in range(WIDTH):
                    whole.sketches[column + lane, quantity, i] = work.gaussians[quantity, i, lane]


def blank_guide(columns: int) -> Guide:
    return Guide(aligned(GUIDE.count, columns), aligned(columns, SKETCH.count, s.FINE.lines))


def make_guide(table: Array, model: Model, work: s.Survey) -> Guide:
    guide = blank_guide(table.shape[1])
    guide_kernel(table, 0.0, model, work, guide)
    return guide
