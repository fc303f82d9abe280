"""Decide whether the approximation of collinear neutrinos is good enough for an event."""

from __future__ import annotations

from ...numerics.jit import inline
from ...numerics.lanes import Real, maximum, minimum, sqrt, where
from ...physics.kinematics import transverse_mass2
from ..model import Model
from ..pair import Pair, mean_across2, parent_mass2, ring_spread, scaled
from ..rows import PROMPT
from . import survey as s
from .zoom import Centre

# Beyond any of these limits the approximation is not trusted; docs/validation.md has the evidence.
# The first is on the variance that the neutrinos' sideways momenta add to MET, over MET's own.
_MAX_SPREAD = 0.9
# With a prompt leg that variance is multiplied by this before the test. There is then only one
# ring, and a single ring is less like a Gaussian than the sum of two.
_LONE_RING = 2.0
# The limit on the size of the correction to the log likelihood for the sideways momenta lying on
# rings, and not being Gaussian; see `rings.py`.
_MAX_EXCESS = 3.0
# The limit on how far a mass constraint pulls those momenta, in squared standard deviations.
_MAX_TENSION = 2.5
# If the neutrinos' angles scatter log mT by more than this, the position of its peak depends on the
# shape of the rings, and the event is flagged ROUGH_MT.
MAX_MT_BLUR = 0.15
_MAX_MT_WIDENING = (
    3.5  # the limit on that scatter divided by the relative error of the mass; see `mt_doubt`
)
_SOFTEST = 3.0  # GeV, of a leg's pT; a softer tau is too slow for its products to be collinear


@inline
def softness(pair: Pair) -> Real:
    """A number that is above one if either leg has a pT below `_SOFTEST`."""
    one, two = pair.one, pair.two
    softer2 = minimum(one.px * one.px + one.py * one.py, two.px * two.px + two.py * two.py)
    return _SOFTEST**2 / softer2


@inline
def blur_of_mt(pair: Pair, centre: Centre) -> Real:
    """The standard deviation of log mT that the neutrinos' angles cause.

    It is large for legs that are close in azimuth.
    """
    one, two = scaled(pair.one, centre.y1), scaled(pair.two, centre.y2)
    square1, square2 = one.px * one.px + one.py * one.py, two.px * two.px + two.py * two.py
    turn2 = (
        mean_across2(pair.one, centre.y1) / square1 + mean_across2(pair.two, centre.y2) / square2
    )
    variance = 0.25 * turn2 * (sqrt(square1 * square2) + one.px * two.px + one.py * two.py)
    mt2 = transverse_mass2(one, parent_mass2(pair.one), two, parent_mass2(pair.two))
    return sqrt(variance / mt2)


@inline
def mt_doubt(blur: Real, width: Real) -> Real:
    """A number that is above one if the rings, and not the mass's error, decide the shape of mT.

    `width` is the relative error of the mass. An event with a broad posterior is not handed to
    `classic` for this, because its mass is right and the full integral is slow. If its `blur` is
    large it is flagged `ROUGH_MT` instead.
    """
    return minimum(blur, MAX_MT_BLUR) / (_MAX_MT_WIDENING * width)


@inline
def doubt(pair: Pair, model: Model, summary: s.SurveySummary) -> Real:
    """A number that is above one, or NaN, if the approximation is not to be trusted.

    It is the largest of the quantities above, each divided by its limit.
    """
    centre = summary.centre
    across2 = mean_across2(pair.one, centre.y1) + mean_across2(pair.two, centre.y2)
    spread = ring_spread(pair, across2)
    spread = where(pair.one.kind == PROMPT, _LONE_RING * spread, spread)
    worst = maximum(sqrt(summary.blur2) * (1.0 / s.MAX_BLUR), spread * (1.0 / _MAX_SPREAD))
    worst = maximum(summary.log_excess * (-1.0 / _MAX_EXCESS), worst)
    worst = maximum(softness(pair), worst)
    smeared = maximum(pair.one.response, pair.two.response) >= 0.0
    if model.correlation < 1.0:  # then the response also moves the mass
        worst = where(smeared, 2.0, worst)
    # With a prompt leg and a transfer function, the lines have to cover the long tails of the
    # response. Too few are then left for its narrow core.
    worst = where(smeared & (pair.one.kind == PROMPT), 2.0, worst)
    return maximum(summary.tension * (1.0 / _MAX_TENSION), worst)
