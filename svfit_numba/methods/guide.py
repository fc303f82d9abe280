"""Each event's proposal for u, fitted to the collinear survey."""

from __future__ import annotations

import math

from ..numerics.jit import Kernel, inline
from ..numerics.lanes import WIDTH, Array, Real, aligned, full, load, maximum, sqrt, store
from ..numerics.maths import clip, log
from ..numerics.quadrature import spread
from . import survey as s
from .model import Model
from .pair import read_pair
from .tables import Pairs

SHIFT, LOW_TAIL, HIGH_TAIL, Y1, Y2, CHI2 = range(6)
MAX_CHI2 = 25.0  # beyond five standard deviations, MET is reported as incompatible
_NEAR, _FAR = math.log(0.84 / 0.5), math.log(0.5 / 0.16)


@inline
def skew_logistic(level: Real, shift: Real, low_tail: Real, high_tail: Real) -> tuple[Real, Real]:
    """A quantile function with exponential tails, and its derivative."""
    u = shift + low_tail * log(level) - high_tail * log(1.0 - level)
    return clip(u, -5.0, 20.0), low_tail / level + high_tail / (1.0 - level)


@Kernel
def guide_kernel(table: Array, model: Model, work: s.Survey, guide: Array) -> None:
    rows = work.rows
    for column in range(0, table.shape[1], WIDTH):
        pair = read_pair(table, column, False)
        centre = s.survey(pair, model, work)
        blur2 = full(0.0)
        for i in range(s.ROWS):
            store(rows, (s.SCALE, i, 0), 1.0 / load(rows, (s.STEP, i, 0)))
            blur2 += load(rows, (s.WEIGHT, i, 0)) * load(rows, (s.BLUR2, i, 0))
        q16, q50, q84 = spread(rows[s.U], rows[s.SCALE], rows[s.WEIGHT], 5)
        below, above = q50 - q16, q84 - q50
        least = 0.05 * (below + above) + 1e-3
        low = maximum((_FAR * below - _NEAR * above) / (_FAR**2 - _NEAR**2), least)
        high = maximum((_FAR * above - _NEAR * below) / (_FAR**2 - _NEAR**2), least)
        # The tails also cover what the survey leaves out.
        width = s.response_width(model, pair.one) + s.response_width(model, pair.two)
        doubt = 0.3 * (blur2 + width * width)
        low, high = sqrt(1.1 * low * low + doubt), sqrt(1.1 * high * high + doubt)
        store(guide, (SHIFT, column), q50 + (low - high) * math.log(2.0))
        store(guide, (LOW_TAIL, column), low)
        store(guide, (HIGH_TAIL, column), high)
        store(guide, (Y1, column), centre.y1)
        store(guide, (Y2, column), centre.y2)
        store(guide, (CHI2, column), centre.chi2)


def make_guide(pairs: Pairs, model: Model) -> Array:
    guide = aligned(6, pairs.table.shape[1])
    guide_kernel(pairs.table, model._replace(mass_only=True), s.allocate(), guide)
    return guide
