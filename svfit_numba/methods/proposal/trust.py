"""Whether collinear neutrinos are good enough for an event."""

from __future__ import annotations

from ...numerics.jit import inline
from ...numerics.lanes import Real, maximum, minimum, sqrt, where
from ...physics.met import determinant
from ..model import Model
from ..pair import Pair, mean_across2
from ..rows import PROMPT
from . import survey as s

# Beyond these the collinear form is not trusted; docs/validation.md has the evidence.
_MAX_SPREAD = 0.9  # the neutrinos' sideways variance in MET, as a share of its resolution
_MAX_EXCESS = 3.0  # how much less likely their rings are than Gaussians, as a logarithm
_MAX_TENSION = 4.0  # how far a mass constraint pulls on them, in squared standard deviations
_SOFTEST = 3.0  # GeV, of a leg's pT; a softer tau is too slow for its products to be collinear


@inline
def softness(pair: Pair) -> Real:
    """Above one if a leg is too soft."""
    one, two = pair.one, pair.two
    softer2 = minimum(one.px * one.px + one.py * one.py, two.px * two.px + two.py * two.py)
    return _SOFTEST**2 / softer2


@inline
def doubt(pair: Pair, model: Model, summary: s.SurveySummary) -> Real:
    """Above one, or NaN, the collinear form is not to be trusted."""
    v, centre = pair.covariance, summary.centre
    across2 = mean_across2(pair.one, centre.y1) + mean_across2(pair.two, centre.y2)
    spread = 0.25 * across2 * (v.xx + v.yy) / determinant(v)
    worst = maximum(sqrt(summary.blur2) * (1.0 / s.MAX_BLUR), spread * (1.0 / _MAX_SPREAD))
    worst = maximum(summary.log_excess * (-1.0 / _MAX_EXCESS), worst)
    worst = maximum(softness(pair), worst)
    smeared = maximum(pair.one.response, pair.two.response) >= 0.0
    if model.correlation < 1.0:  # then the response also moves the mass
        worst = where(smeared, 2.0, worst)
    # Beside a prompt leg, the lines that reach the response's tails are too few for the narrow
    # core.
    worst = where(smeared & (pair.one.kind == PROMPT), 2.0, worst)
    return maximum(summary.tension * (1.0 / _MAX_TENSION), worst)
