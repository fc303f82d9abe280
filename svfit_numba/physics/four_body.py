"""The terms of the four-body posterior; docs/four-body.md has the model."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, minimum, sqrt
from ..numerics.maths import log, rough_exp
from .constants import TAU_MASS2

TAU_RESOLUTION = 0.06  # of a hadronic tau's energy, about that of ATLAS and CMS
_EDGE = TAU_RESOLUTION * math.sqrt(3.0) / math.pi  # a logistic step with that standard deviation
_TYPICAL_MASS2 = 500.0**2  # GeV^2; it only keeps the prior near one
_NARROWEST = 0.2  # the least range of z; a mass that leaves less was measured too high


class JetResponse(NamedTuple):
    """As `JET_RESPONSE` declares it."""

    scale: float
    tail_fraction: float
    tail_width: float
    tail_shift: float
    angle: float


@inline
def log_jet_density(x: Real, resolution: Real, response: JetResponse) -> Real:
    """Of ln x, where x is the measured over the true energy; times sqrt(2 pi) resolution."""
    pull = (x * (1.0 / response.scale) - 1.0) / resolution
    tail_pull = (pull + response.tail_shift) * (1.0 / response.tail_width)
    core, tail = -0.5 * pull * pull, -0.5 * tail_pull * tail_pull
    top = maximum(core, tail) if response.tail_fraction > 0.0 else core
    both = (1.0 - response.tail_fraction) * rough_exp(core - top)
    both += (response.tail_fraction / response.tail_width) * rough_exp(tail - top)
    return top + log(both * x * (1.0 / response.scale))


@inline
def least_share(m_vis2: Real) -> Real:
    """The lower end of z, the visible share of an energetic tau's energy."""
    return minimum(m_vis2 * (1.0 / TAU_MASS2), 1.0 - _NARROWEST)


@inline
def hadron_density(z: Real, least: Real) -> Real:
    """Of the measured z: flat from `least` to one, with edges that the resolution has softened."""
    above, below = (z - 1.0) * (1.0 / _EDGE), (least - z) / (least * _EDGE + 1e-9)
    return 1.0 / ((1.0 + rough_exp(above)) * (1.0 + rough_exp(below)) * (1.0 - least))


@inline
def tau_momentum_product(mass2: Real, ratio: Real, one_minus_cos: Real) -> Real:
    """p1 p2 of two energetic taus with this squared mass, where `ratio` is p1 / p2."""
    return (mass2 - TAU_MASS2 * (2.0 + ratio + 1.0 / ratio)) / (2.0 * one_minus_cos)


@inline
def breakup_momentum(mass: Real, one: Real, two: Real) -> Real:
    """Of either product of a two-body decay, in the parent's frame."""
    above = maximum((mass - one - two) * (mass + one + two), 0.0)
    return sqrt(above * maximum((mass - one + two) * (mass + one - two), 0.0)) / (2.0 * mass)


@inline
def mass_prior(mass2: Real) -> Real:
    """The two pairs' phase space grows as M^4 per ln M, and this takes that out."""
    ratio = _TYPICAL_MASS2 / mass2
    return ratio * ratio
