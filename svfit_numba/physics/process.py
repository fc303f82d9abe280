"""A process that makes tau pairs, as the normalised density of the two taus' momenta.

It is a product of a line shape, a spectrum in the pair's pT, a flat rapidity, a decay angle, and
the taus' helicity correlation. Every function takes arrays too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, minimum, sqrt
from ..numerics.maths import clip, exp, log, rough_exp
from .constants import TAU_MASS, TAU_MASS2

# A line shape is normalised from this share of the resonance's mass upwards, which is 50 GeV for
# the Z.
LOWEST_MASS = 0.55
_LEAST_SPIN_WEIGHT = 0.1  # a mismeasured leg must not make an event impossible
# From the density per d^3p / ((2 pi)^3 2E) of each tau to that per dm^2 d^2pT dy dOmega / 4 pi.
LOG_PHASE_SPACE = math.log((2.0 * math.pi) ** 6 * 4.0 / math.pi)


class Process(NamedTuple):
    mass: float
    width: float
    tilt: float  # the resonance is weighted by (m / mass)^-tilt, as parton densities do
    tail: float  # a continuum's density per log m at `mass`, beside a resonance of unit area
    tail_power: float
    pt_scale: float
    pt_power: float
    angle: float  # 1 for 1 + cos^2 theta, 0 for a scalar
    helicity: float  # the correlation: 1 for a vector, -1 for a scalar
    polarisation: float
    log_area: float = 0.0  # of the line shape


@inline
def line_shape(process: Process, log_mass: Real) -> Real:
    """The density per log m, not yet normalised by `log_area`.

    It is a Breit-Wigner in log m, plus a power law for the continuum.
    """
    x, half = log_mass - math.log(process.mass), 0.5 * process.width / process.mass
    shape = (half / math.pi) / (x * x + half * half)
    if process.tilt != 0.0 or process.tail != 0.0:
        falling = maximum(x, math.log(LOWEST_MASS))  # neither grows without bound at low mass
        shape = (
            shape * exp(falling * -process.tilt) + exp(falling * -process.tail_power) * process.tail
        )
    return shape


def normalised_process(**parameters: float) -> Process:
    process = Process(**parameters)
    half = 0.5 * process.width / process.mass
    t = np.linspace(math.asinh(math.log(LOWEST_MASS) / half), math.asinh(1e3 / half), 4001)
    density = line_shape(process, math.log(process.mass) + half * np.sinh(t)) * half * np.cosh(t)
    return process._replace(
        log_area=math.log((density[1:] + density[:-1]).sum() * (t[1] - t[0]) / 2)
    )


@inline
def log_mass_density(process: Process, log_mass: Real) -> Real:
    """The logarithm of the density per m^2, with the phase-space factor of the two taus."""
    log_mass = maximum(log_mass, math.log(2.01 * TAU_MASS))
    velocity = sqrt(1.0 - 4.0 * TAU_MASS2 * exp(-2.0 * log_mass))
    shape = line_shape(process, log_mass) / (2.0 * velocity)
    return log(maximum(shape, 1e-30)) - 2.0 * log_mass + (LOG_PHASE_SPACE - process.log_area)


@inline
def pt_density(process: Process, pt2: Real) -> Real:
    """The density per d^2pT of the pair, proportional to (1 + pT^2 / scale^2)^-power."""
    scale2, power = process.pt_scale**2, process.pt_power
    return rough_exp(log(1.0 + pt2 * (1.0 / scale2)) * -power) * (
        (power - 1.0) / (math.pi * scale2)
    )


@inline
def angle_weight(process: Process, mass2: Real, pt2: Real, cross: Real) -> Real:
    """The weight of the decay angle in the frame of Collins and Soper, Phys. Rev. D 16 (1977) 2219.

    `cross` is pz1 E2 - pz2 E1 of the two taus. The coefficient A0 is that of quark-antiquark
    annihilation, pT^2 / (m^2 + pT^2).
    """
    over = 1.0 / (mass2 + pt2)
    cos2 = minimum(4.0 * cross * cross * over / mass2, 1.0)
    return 1.0 + (1.0 - 1.5 * pt2 * over) * (0.75 * cos2 - 0.25) * process.angle


@inline
def hadron_analyser(z: Real, m_vis2: Real) -> Real:
    """How a hadronic decay's rate depends on the tau's helicity; Tsai, Phys. Rev. D 4 (1971)
    2821."""
    r = m_vis2 * (1.0 / TAU_MASS2)
    return clip((2.0 * z - (1.0 + r)) * (1.0 / (1.0 - r)), -1.0, 1.0) * (
        (1.0 - 2.0 * r) / (1.0 + 2.0 * r)
    )


@inline
def lepton_analyser(z: Real) -> Real:
    """The same for a leptonic decay, averaged over the neutrinos' mass."""
    z = minimum(z, 1.0)
    return (1.0 + z * (1.0 - 8.0 * z)) / (5.0 + z * (5.0 - 4.0 * z))


@inline
def spin_weight(process: Process, one: Real, two: Real) -> Real:
    """The weight for the taus' helicities, given `hadron_analyser` or `lepton_analyser` of each."""
    weight = (one + two) * process.polarisation + one * two * process.helicity
    return 1.0 + weight * (1.0 - _LEAST_SPIN_WEIGHT)
