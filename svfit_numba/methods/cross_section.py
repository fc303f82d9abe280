"""The cross section sigma(m) of gg -> H -> tau tau at zero pT (section 2.5, Eq. (39)).

It is integrated with VEGAS. The resonance is narrow, so production is evaluated at the pole mass,
and the Breit-Wigner only spreads the pair's mass about it.
"""

from __future__ import annotations

import math

import numpy as np

from ..declared.processes import RELATIVE_WIDTH
from ..numerics import vegas
from ..numerics.lanes import Array
from ..physics import decay, production
from ..physics.constants import HADRONIC_FRACTION, MUON_MASS, PICOBARN, TAU_MASS, TAU_MASS2
from ..physics.gluon import log_parton_flux
from .model import mass_knots

LIGHTEST, HEAVIEST = 5.0, 0.9  # the range of masses: from 5 GeV to 0.9 sqrt(s)
_RHO_MASS = 0.775
_T_RANGE = 0.5 * math.pi - 0.02  # keeps q^2 within 50 % of m^2


def _decays(levels: Array, e_tau: Array) -> Array:
    """The decay probabilities of one tau to a rho and of the other to a muon.

    Each is divided by its branching fraction. `levels` are coordinates of the unit cube.
    """
    p_tau = np.sqrt(e_tau**2 - TAU_MASS2)
    z_h, z_l, m_inv2 = levels[0], levels[1], levels[2] * (1 - levels[1]) * TAU_MASS2
    p_h = np.sqrt(np.maximum((z_h * e_tau) ** 2 - _RHO_MASS**2, 1e-12))
    p_l = np.sqrt(np.maximum((z_l * e_tau) ** 2 - MUON_MASS**2, 1e-12))
    hadron = decay.decay_probability(decay.f_hadronic(z_h, p_h, _RHO_MASS), z_h, p_h, p_tau)
    muon = decay.decay_probability(decay.f_leptonic(z_l, p_l, MUON_MASS, m_inv2), z_l, p_l, p_tau)
    volume = (2 * math.pi) ** 2 * (1 - z_l) * TAU_MASS2
    return hadron * muon * volume / (HADRONIC_FRACTION * decay.leptonic_fraction(MUON_MASS))


def cross_section(mass: float, sqrt_s: float, gluons: Array, points: int) -> vegas.Estimate:
    """The cross section in pb, for a branching fraction to tau pairs of one."""
    reach = math.log(sqrt_s / mass)
    amplitude = production.gluon_fusion(mass) * production.higgs_decay(mass)
    two_body = production.tau_velocity(mass**2) / (8 * math.pi)

    def integrand(levels: Array) -> Array:
        pz = mass * np.sinh(reach * levels[0])  # half the range of rapidity, by symmetry
        flux = 2 * reach * np.exp(log_parton_flux(gluons, mass**2, pz, sqrt_s)) / sqrt_s**2
        # _T_RANGE cuts off the Breit-Wigner's tails. Multiplying by pi, the full range of t, in
        # place of the shortened range puts their area back.
        q2, jacobian = production.virtuality((2 * levels[1] - 1) * _T_RANGE, mass)
        resonance = math.pi * jacobian * production.breit_wigner(q2, mass)
        e_tau = np.maximum(0.5 * np.sqrt(q2), 1.001 * TAU_MASS)
        return PICOBARN * flux * amplitude * resonance * two_body * _decays(levels[2:], e_tau)

    return vegas.integrate(integrand, 5, points, iterations=2, warmup=1, key=0)


def log_tables(sqrt_s: float, gluons: Array) -> tuple[Array, Array]:
    """Two tables at the masses `mass_knots()`, both as logarithms.

    The first is sigma. The second is |M|^2 integrated over the Breit-Wigner, divided by sigma. The
    ratio sigma / |M(gg -> H)|^2 is smooth in the mass, so we fit a polynomial to it at a few
    masses, which removes the noise of VEGAS. Outside the range of those masses it is continued as a
    power law.
    """

    def logit(mass: Array) -> Array:
        return np.log(mass / (sqrt_s - mass))

    ends = logit(np.array([LIGHTEST, HEAVIEST * sqrt_s]))
    nodes = ends.mean() + 0.5 * np.diff(ends) * np.polynomial.chebyshev.chebpts2(32)
    masses = sqrt_s / (1 + np.exp(-nodes))
    sigmas = np.array([cross_section(mass, sqrt_s, gluons, 8192).value for mass in masses])
    smooth = np.log(sigmas / PICOBARN / production.gluon_fusion(masses))
    fit = np.polynomial.Chebyshev.fit(nodes, smooth, 17)

    knots = mass_knots()
    inside = np.clip(knots, LIGHTEST, HEAVIEST * sqrt_s)
    slope = fit.deriv()(logit(inside)) / (1 - inside / sqrt_s)
    luminosity = fit(logit(inside)) + slope * np.log(knots / inside)
    resonance = production.higgs_decay(knots) * math.pi / (RELATIVE_WIDTH * knots**2)
    log_sigma = luminosity + np.log(production.gluon_fusion(knots) * PICOBARN)
    return log_sigma.astype(np.float32), (np.log(resonance) - luminosity).astype(np.float32)
