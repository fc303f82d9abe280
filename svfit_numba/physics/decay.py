"""The tau-decay formalism of section 2.4, Eq. (33), and the appendix. Every function takes numbers
too.

    |BW|^2 |M|^2 dPhi = pi / (m_tau Gamma_tau) f  d^3p_vis / (2 E_vis)  dz  [dm_inv^2]  dphi_inv

z is the visible part's share of the tau's energy, and y = 1/z.
"""

from __future__ import annotations

import math

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, sqrt, where
from ..numerics.maths import sincos
from .constants import FERMI_CONSTANT, HADRONIC_FRACTION, TAU_MASS, TAU_MASS2, TAU_WIDTH
from .kinematics import Direction, Momentum, around

NARROW_WIDTH = math.pi / (TAU_MASS * TAU_WIDTH)


def leptonic_fraction(mass: float) -> float:
    """The branching fraction to a charged lepton of this mass, in Fermi's theory."""
    r = mass**2 / TAU_MASS2
    phase_space = 1 - 8 * r + 8 * r**3 - r**4 - 12 * r**2 * math.log(r)
    return FERMI_CONSTANT**2 * TAU_MASS**5 / (192 * math.pi**3 * TAU_WIDTH) * phase_space


@inline
def invisible_momentum(y: Real, p_vis: Real, m_vis2: Real, m_inv2: Real) -> tuple[Real, Real]:
    """The neutrinos' momentum along the visible direction, and its square across it.

    The square is negative where the decay is impossible. This is cos(theta_inv) of Eq. (32),
    rearranged so that nothing cancels in float32 at TeV energies.
    """
    lag = ((y - 1.0) * m_vis2 - 0.5 * (TAU_MASS2 - m_vis2 - m_inv2)) / p_vis
    return (y - 1.0) * p_vis + lag, collinear_across2(y, m_vis2) - y * m_inv2 - lag * lag


@inline
def collinear_across2(y: Real, m_vis2: Real) -> Real:
    """The squared momentum of a single neutrino across a very energetic visible part."""
    return (y - 1.0) * (TAU_MASS2 - y * m_vis2)


@inline
def energy_ratio_limits(e_vis: Real, p_vis: Real, m_vis2: Real) -> tuple[Real, Real]:
    """The range of y: where |cos(theta_inv)| of Eq. (32) is at most one."""
    half_gap = 0.5 * (TAU_MASS2 - m_vis2)
    return (
        1.0 + half_gap / (e_vis * (e_vis + p_vis)),
        1.0 + half_gap * (e_vis + p_vis) / (e_vis * maximum(m_vis2, 1e-12)),
    )


@inline
def neutrino_momentum(
    px: Real, py: Real, pz: Real, m_vis: Real, z: Real, phi_inv: Real, m_inv2: Real
) -> Momentum:
    """The neutrinos' (px, py, pz, energy) for a visible momentum, where f is not zero.

    Args:
        px: of the visible products, in GeV.
        py: likewise.
        pz: likewise.
        m_vis: their mass.
        z: their share of the tau's energy.
        phi_inv: the neutrinos' azimuth around the visible momentum. At zero they lie in the plane
            of that momentum and the beam.
        m_inv2: the neutrinos' squared mass, which is zero for a hadronic decay.
    """
    pt, p = sqrt(px * px + py * py), sqrt(px * px + py * py + pz * pz)
    along, across2 = invisible_momentum(1.0 / z, p, m_vis * m_vis, m_inv2)
    energy = (1.0 / z - 1.0) * sqrt(p * p + m_vis * m_vis)
    axis = Direction(pt / p, pz / p, py / pt, px / pt)
    return around(axis, along, sqrt(maximum(across2, 0.0)), sincos(phi_inv), energy)


@inline
def hadronic_strength(m_vis2: Real) -> Real:
    """f_h of Eq. (52), without its factor E_vis / (p_vis z^2)."""
    effective = 16.0 * math.pi * TAU_MASS * TAU_WIDTH * HADRONIC_FRACTION * TAU_MASS2
    return effective / (256.0 * math.pi**6) / (TAU_MASS2 - m_vis2)


@inline
def leptonic_strength(m_vis2: Real, m_inv2: Real) -> Real:
    """f_l of Eq. (68), without its factor E_vis / (p_vis z^2).

    It is half the printed value, which integrates to twice the branching fraction.
    """
    gap = TAU_MASS2 - m_vis2
    energies = (gap + m_inv2) * (gap - m_inv2)  # 4 m_inv^2 E_tau E_vis in the neutrinos' frame
    momenta = (gap + m_inv2) * (gap + m_inv2) - 4.0 * TAU_MASS2 * m_inv2  # 4 m_inv^2 p^2 there
    i_inv = 2.0 * FERMI_CONSTANT**2 / math.pi**2 * (0.5 * energies - momenta * (1.0 / 6.0))
    return i_inv * (1.0 / (1024.0 * math.pi**6))


@inline
def _with_phase_space(strength: Real, z: Real, p_vis: Real, m_vis2: Real, m_inv2: Real) -> Real:
    possible = (
        (invisible_momentum(1.0 / z, p_vis, m_vis2, m_inv2)[1] >= 0.0) & (z > 0.0) & (z < 1.0)
    )
    return where(possible, strength * sqrt(p_vis * p_vis + m_vis2) / (p_vis * z * z), 0.0)


@inline
def f_hadronic(z: Real, p_vis: Real, m_vis: Real) -> Real:
    """f_h of Eq. (52), the weight of a hadronic decay; zero where that is impossible.

    Args:
        z: the visible share of the tau's energy.
        p_vis: the size of the visible momentum in GeV.
        m_vis: the visible mass in GeV.
    """
    return _with_phase_space(hadronic_strength(m_vis * m_vis), z, p_vis, m_vis * m_vis, 0.0)


@inline
def f_leptonic(z: Real, p_vis: Real, m_vis: Real, m_inv2: Real) -> Real:
    """f_l of Eq. (68), the weight of a leptonic decay; zero where that is impossible.

    Args:
        z: the lepton's share of the tau's energy.
        p_vis: the size of its momentum in GeV.
        m_vis: its mass in GeV.
        m_inv2: the squared mass of the two neutrinos, in GeV^2.
    """
    return _with_phase_space(
        leptonic_strength(m_vis * m_vis, m_inv2), z, p_vis, m_vis * m_vis, m_inv2
    )


@inline
def decay_probability(f: Real, z: Real, p_vis: Real, p_tau: Real) -> Real:
    """Turn f into the probability per dz [dm_inv^2] dphi_inv of a tau with a given momentum."""
    return (2.0 * math.pi) ** 3 * NARROW_WIDTH * f * z * p_vis / p_tau


@inline
def leptonic_weight(z: Real) -> Real:
    """`leptonic_strength` of a massless lepton, integrated over m_inv^2, up to a factor."""
    return (1.0 - z) * (5.0 + z * (5.0 - 4.0 * z))
