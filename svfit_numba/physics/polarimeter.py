"""Polarimeter vectors: the h in a decay's rate 1 + h.s, for a tau with the spin s.

The formalism is that of Jadach, Kuehn and Was, Comput. Phys. Commun. 64 (1991) 275. All momenta are
in the tau's rest frame, and every function takes arrays too. For a tau+, h points the other way.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

from ..numerics.jit import inline, routine
from ..numerics.lanes import Real, maximum, minimum, sqrt
from .constants import PION_MASS, TAU_MASS, TAU_MASS2
from .kinematics import Momentum
from .vectors import Vector, combined, cross_product, dot, minkowski, plus, spatial, times, unit

Complex: TypeAlias = tuple[Real, Real]


class Resonance(NamedTuple):
    mass: float
    width: float
    size: float = 1.0  # of its amplitude
    phase: float = 0.0  # in units of pi


# CLEO's fit to the three-pion current, Phys. Rev. D 61 (2000) 012002, without its D waves and f2.
_RHO, _RHO_PRIME = Resonance(0.774, 0.149), Resonance(1.370, 0.386, 0.12, 0.99)
_SIGMA, _F0 = Resonance(0.860, 0.880, 2.10, 0.23), Resonance(1.186, 0.350, 0.77, -0.54)
_A1 = Resonance(1.23, 0.5)
_THRESHOLD = 4.0 * PION_MASS**2


class Analysed(NamedTuple):
    h: Vector
    rate: Real  # the squared matrix element without the spin, up to a factor


@inline
def _breit_wigner(resonance: Resonance, s: Real, p_wave: bool) -> Complex:
    """With the width that runs for a decay to two pions."""
    mass, width, size, phase = resonance
    momentum2 = maximum(s - _THRESHOLD, 0.0) * (1.0 / (mass * mass - _THRESHOLD))
    running = sqrt(momentum2 / s) * (mass * mass * width)
    if p_wave:
        running *= momentum2
    offset = mass * mass - s
    scale = (size * mass * mass) / (offset * offset + running * running)
    cos, sin = math.cos(math.pi * phase), math.sin(math.pi * phase)
    return scale * (offset * cos - running * sin), scale * (offset * sin + running * cos)


@inline
def _pair_of(light: Resonance, heavy: Resonance, s: Real, p_wave: bool) -> Complex:
    one, other = _breit_wigner(light, s, p_wave), _breit_wigner(heavy, s, p_wave)
    return one[0] + other[0], one[1] + other[1]


@inline
def _neutrino(hadrons: Momentum) -> Momentum:
    x, y, z = spatial(hadrons)
    return Momentum(-x, -y, -z, sqrt(x * x + y * y + z * z))


@inline
def _of_real_current(j: Momentum, neutrino: Momentum) -> Momentum:
    """2 (J.N) J - (J.J) N."""
    scale, size = 2.0 * minkowski(j, neutrino), minkowski(j, j)
    return combined(
        Momentum(j[0] * scale, j[1] * scale, j[2] * scale, j[3] * scale), neutrino, -size
    )


@inline
def _analysed(null: Momentum, charge: Real, line_shape: Real) -> Analysed:
    """`null` is light-like, so h has unit length."""
    return Analysed(times(unit(spatial(null)), -charge), abs(null.energy) * line_shape)


@inline
def of_pion(pion: Momentum, charge: Real) -> Vector:
    return times(unit(spatial(pion)), -charge)


@inline
def of_any_hadrons(hadrons: Momentum, mass2: Real, charge: Real) -> Vector:
    """The polarimeter vector from the hadrons' total momentum alone, if they have spin one.

    Tsai, Phys. Rev. D 4 (1971) 2821.
    """
    return times(of_pion(hadrons, charge), (TAU_MASS2 - 2.0 * mass2) / (TAU_MASS2 + 2.0 * mass2))


@inline
def of_lepton(lepton: Momentum, charge: Real) -> Vector:
    """The vector of a leptonic decay. Averaging over the neutrinos makes it shorter than one."""
    x = minimum(lepton[3] * (2.0 / TAU_MASS), 1.0)
    return times(of_pion(lepton, charge), (1.0 - 2.0 * x) / (3.0 - 2.0 * x))


@routine
def of_rho(charged: Momentum, neutral: Momentum, charge: Real) -> Analysed:
    hadrons = combined(charged, neutral, 1.0)
    real, imaginary = _breit_wigner(_RHO, minkowski(hadrons, hadrons), True)
    null = _of_real_current(combined(charged, neutral, -1.0), _neutrino(hadrons))
    return _analysed(null, charge, real * real + imaginary * imaginary)


@inline
def _transverse(j: Momentum, hadrons: Momentum, mass2: Real) -> Momentum:
    return combined(j, hadrons, -minkowski(j, hadrons) / mass2)


@routine
def of_a1(
    odd: Momentum, like1: Momentum, like2: Momentum, all_charged: bool, charge: Real
) -> Analysed:
    """For three pions. `like1` and `like2` are the two of equal charge, or the two neutral ones."""
    with1, with2, likes = (
        combined(odd, like1, 1.0),
        combined(odd, like2, 1.0),
        combined(like1, like2, 1.0),
    )
    s1, s2, hadrons = minkowski(with1, with1), minkowski(with2, with2), combined(with1, like2, 1.0)
    rho1, rho2 = _pair_of(_RHO, _RHO_PRIME, s1, True), _pair_of(_RHO, _RHO_PRIME, s2, True)
    # J = first (like1 - odd) + second (like2 - odd), apart from a multiple of the hadrons'
    # momentum.
    if all_charged:
        scalar1, scalar2 = _pair_of(_SIGMA, _F0, s1, False), _pair_of(_SIGMA, _F0, s2, False)
        first = (
            rho1[0] - (2.0 / 3.0) * (scalar1[0] - 2.0 * scalar2[0]),
            rho1[1] - (2.0 / 3.0) * (scalar1[1] - 2.0 * scalar2[1]),
        )
        second = (
            rho2[0] - (2.0 / 3.0) * (scalar2[0] - 2.0 * scalar1[0]),
            rho2[1] - (2.0 / 3.0) * (scalar2[1] - 2.0 * scalar1[1]),
        )
    else:
        scalar = _pair_of(_SIGMA, _F0, minkowski(likes, likes), False)
        first = rho1[0] + (2.0 / 3.0) * scalar[0], rho1[1] + (2.0 / 3.0) * scalar[1]
        second = rho2[0] + (2.0 / 3.0) * scalar[0], rho2[1] + (2.0 / 3.0) * scalar[1]
    mass2, neutrino = minkowski(hadrons, hadrons), _neutrino(hadrons)
    one = _transverse(combined(like1, odd, -1.0), hadrons, mass2)
    two = _transverse(combined(like2, odd, -1.0), hadrons, mass2)
    zero = combined(one, one, -1.0)
    real = combined(combined(zero, one, first[0]), two, second[0])
    imaginary = combined(combined(zero, one, first[1]), two, second[1])
    null = combined(_of_real_current(real, neutrino), _of_real_current(imaginary, neutrino), 1.0)
    # The parity-odd part: the antisymmetric product of Re J, Im J and the neutrino.
    r, i, n = spatial(real), spatial(imaginary), spatial(neutrino)
    odd_part = plus(times(cross_product(i, n), real.energy), cross_product(n, r), imaginary.energy)
    x, y, z = plus(odd_part, cross_product(r, i), neutrino.energy)
    null = combined(null, Momentum(x, y, z, dot(r, cross_product(i, n))), 2.0 * charge)
    offset = mass2 - _A1.mass**2
    return _analysed(null, charge, 1.0 / (offset * offset + (_A1.mass * _A1.width) ** 2))
