"""gg -> H -> tau tau at leading order (sections 2.1 and 2.2)."""

from __future__ import annotations

import math

import numpy as np

from ..declared.processes import RELATIVE_WIDTH
from ..numerics.jit import inline
from ..numerics.lanes import Real, sqrt
from .constants import ALPHA_S_AT_Z, FERMI_CONSTANT, TAU_MASS2, TOP_MASS, Z_MASS


def alpha_s(scale: Real) -> Real:
    """One loop, five flavours."""
    return ALPHA_S_AT_Z / (1 + ALPHA_S_AT_Z * 23 / (12 * math.pi) * np.log(scale**2 / Z_MASS**2))


def gluon_fusion(mass: Real) -> Real:
    """|M(gg -> H)|^2 through a top loop: Eqs. (4) and (5)."""
    zeta = 4 * TOP_MASS**2 / mass**2
    # Continued above the threshold, arcsin^2 is the paper's second branch.
    loop = 1 + (1 - zeta) * np.arcsin(zeta**-0.5 + 0j) ** 2
    strength = math.sqrt(2) * FERMI_CONSTANT / (256 * math.pi**2)
    return strength * (alpha_s(mass) * zeta * mass**2 * np.abs(loop)) ** 2


def tau_velocity(q2: Real) -> Real:
    """In the pair's rest frame."""
    return np.sqrt(1 - 4 * TAU_MASS2 / q2)


def higgs_decay(mass: Real) -> Real:
    """|M(H -> tau tau)|^2 for a branching fraction of one: Eq. (9)."""
    return 16 * math.pi * RELATIVE_WIDTH * mass**2 / tau_velocity(mass**2)


def breit_wigner(q2: Real, mass: Real) -> Real:
    """|BW_H|^2 of Eq. (7)."""
    return 1 / ((q2 - mass**2) ** 2 + (RELATIVE_WIDTH * mass**2) ** 2)


def virtuality(t: Real, mass: Real) -> tuple[Real, Real]:
    """q^2 and dq^2/dt for the variable t that flattens the Breit-Wigner: Eqs. (34) to (36)."""
    mass_width = RELATIVE_WIDTH * mass**2
    return mass**2 + mass_width * np.tan(t), mass_width / np.cos(t) ** 2


def flattened(q2: Real, mass: Real) -> Real:
    """t, the inverse of `virtuality`."""
    return np.arctan((q2 - mass**2) / (RELATIVE_WIDTH * mass**2))


@inline
def momentum_fractions(mass2: Real, pz: Real, sqrt_s: Real) -> tuple[Real, Real]:
    """The larger and the smaller Bjorken x of Eq. (18), in the frame where the pair has no pT."""
    larger = sqrt(mass2 + pz * pz) + abs(pz)
    return larger / sqrt_s, mass2 / (larger * sqrt_s)
