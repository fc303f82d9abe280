"""The prior for a hadronic mass that was not measured (section 2.3.1).

It is a rough model of the masses in tau decays: a single pion, or a flat band that covers the rho
and the a1.
"""

from __future__ import annotations

from ..numerics.jit import inline
from ..numerics.lanes import Real, sqrt, where
from ..numerics.maths import clip, log
from .constants import PION_MASS, TAU_MASS

PION_SHARE = 0.18
BAND = (0.55, 1.45)
MEAN = PION_SHARE * PION_MASS + (1.0 - PION_SHARE) * 0.5 * (BAND[0] + BAND[1])


@inline
def quantile(level: Real) -> Real:
    in_band = BAND[0] + (level - PION_SHARE) * ((BAND[1] - BAND[0]) / (1.0 - PION_SHARE))
    return where(level < PION_SHARE, PION_MASS, in_band)


@inline
def marginal_weight(z: Real) -> Real:
    """The mean of 1 / (1 - m^2 / m_tau^2), as in f_h, over the masses that z allows."""
    low = BAND[0] / TAU_MASS
    top = clip(sqrt(z), low, BAND[1] / TAU_MASS)
    integral = 0.5 * TAU_MASS * log((1.0 + top) * (1.0 - low) / ((1.0 - top) * (1.0 + low)))
    pion = PION_SHARE / (1.0 - (PION_MASS / TAU_MASS) ** 2)
    return pion + integral * ((1.0 - PION_SHARE) / (BAND[1] - BAND[0]))
