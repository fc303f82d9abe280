"""A leg's true pions at an integration point, and the tau's polarimeter vector from them.

Each lane holds one point.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, Real, first, full, minimum, sqrt
from ...numerics.maths import exp, inside_unit, log, sincos
from ...physics import polarimeter
from ...physics.constants import NEUTRAL_PION_MASS, PION_MASS, TAU_MASS, TAU_MASS2
from ...physics.kinematics import Direction, Momentum, pair_mass2
from ...physics.vectors import (
    Vector,
    at_rest,
    combined,
    cross_product,
    dot,
    plus,
    spatial,
    times,
    unit,
)
from .. import rows as r
from ..cube import Decay, Levels, folded
from ..pair import Leg, make_leg, scaled
from . import evidence as e

# Each of up to four neutral pions has three coordinates of the unit cube, after those of `Levels`.
_FIRST_DIMENSION = len(Levels._fields)
DIMENSIONS = _FIRST_DIMENSION + 12
_LOGISTIC = math.sqrt(3.0) / math.pi  # scales the logistic distribution to unit variance


class Pions(NamedTuple):
    """A leg's true pions. In a decay to two pions, `third` is not used."""

    first: Momentum
    second: Momentum
    third: Momentum
    weight: Real  # the phase space of the true pions, relative to that of their sum, up to a factor


@inline
def _error(level: Real) -> Real:
    """Turn a uniform `level` into a measurement error with unit variance.

    We use the logistic distribution, which is close to a Gaussian and needs only one logarithm.
    """
    level = inside_unit(level)
    return log(level / (1.0 - level)) * _LOGISTIC


@routine
def _pion(
    measured: Array, resolution: Array, neutral: bool, levels: Vector
) -> tuple[Momentum, Real]:
    """A true pion and its phase-space weight. Only a neutral one differs from the measured one."""
    pt, eta, phi = full(measured[0]), full(measured[1]), full(measured[2])
    weight = full(1.0)
    if neutral:
        energy = measured[0] * math.cosh(measured[1])
        scale = exp(_error(levels[0]) * math.sqrt(resolution[0] ** 2 + resolution[1] ** 2 / energy))
        pt, weight = pt * scale, scale * scale
        eta, phi = eta + _error(levels[1]) * resolution[2], phi + _error(levels[2]) * resolution[3]
    grown, (sin, cos) = exp(eta), sincos(phi)
    pz, mass = 0.5 * pt * (grown - 1.0 / grown), NEUTRAL_PION_MASS if neutral else PION_MASS
    return Momentum(pt * cos, pt * sin, pz, sqrt(pt * pt + pz * pz + mass * mass)), weight


@inline
def _neutral_levels(cube: Array, side: int, pion: int) -> Vector:
    row = _FIRST_DIMENSION + 3 * (2 * pion + side)
    return folded(cube, row), folded(cube, row + 1), folded(cube, row + 2)


@routine
def pions_at(evidence: e.Evidence, side: int, resolution: Array, cube: Array) -> Pions:
    decay, measured = evidence.legs[side, e.LEG.decay], evidence.pions[side]
    levels, neutral = _neutral_levels(cube, side, 0), decay != e.A1_CHARGED
    first, _ = _pion(measured[0], resolution, False, levels)
    second, weight = _pion(measured[1], resolution, neutral, levels)
    if decay < e.A1_NEUTRAL:
        return Pions(first, second, second, weight)
    third, more = _pion(measured[2], resolution, neutral, _neutral_levels(cube, side, 1))
    return Pions(first, second, third, weight * more)


@inline
def _other_mass2(decay: int) -> float:
    return PION_MASS**2 if decay == e.A1_CHARGED else NEUTRAL_PION_MASS**2


@routine
def summed(pions: Pions, decay: int, measured: Leg) -> Leg:
    """The leg that is the sum of these pions."""
    other2 = _other_mass2(decay)
    mass2 = pair_mass2(pions.first, PION_MASS**2, pions.second, other2)
    total = combined(pions.first, pions.second, 1.0)
    if decay >= e.A1_NEUTRAL:
        mass2, total = (
            pair_mass2(total, mass2, pions.third, other2),
            combined(total, pions.third, 1.0),
        )
    pt2 = total.px * total.px + total.py * total.py
    pt, p = sqrt(pt2), sqrt(pt2 + total.pz * total.pz)
    axis = Direction(pt / p, total.pz / p, total.py / pt, total.px / pt)
    return make_leg(full(r.HADRON), measured.response, axis, p, minimum(mass2, 0.999 * TAU_MASS2))


@routine
def carried_along(pions: Pions, decay: int, their_sum: Leg, true: Leg) -> Pions:
    """Boost the pions along the leg, so that they add up to `true` in place of `their_sum`.

    The transfer function changes the leg's momentum but not its mass, and a boost does just that.
    """
    flight = unit(spatial(scaled(true, 1.0)))
    boost = (true.energy + true.p) / (their_sum.energy + their_sum.p)
    return Pions(
        at_rest(flight, boost, pions.first, full(PION_MASS**2)),
        at_rest(flight, boost, pions.second, full(_other_mass2(decay))),
        at_rest(flight, boost, pions.third, full(_other_mass2(decay))),
        pions.weight,
    )


@inline
def rest_frame(tau: Momentum) -> tuple[Vector, Real]:
    """The tau's direction and m / (E + p), with which `at_rest` boosts to its rest frame."""
    p = sqrt(dot(spatial(tau), spatial(tau)))
    return times(spatial(tau), 1.0 / p), TAU_MASS / (tau.energy + p)


@routine
def analysed(tau: Decay, pions: Pions, known: Array) -> polarimeter.Analysed:
    """The polarimeter vector of a tau, and the squared matrix element of its decay.

    `known` is the leg's row of `Evidence.legs`. The vector is a weighted sum over the true decay
    modes that could have been reconstructed as this one. The matrix element is that of the
    reconstructed mode alone, and is returned as zero unless that mode is a rho or an a1.
    """
    (flight, boost), none = rest_frame(tau.tau), full(0.0)
    decay, charge = int(known[e.LEG.decay]), full(known[e.LEG.charge])
    if decay <= e.PION:
        visible = at_rest(flight, boost, scaled(tau.leg, 1.0), tau.leg.mass2)
        if first(tau.leg.kind) == r.LEPTON:
            h = polarimeter.of_lepton(visible, charge)
        elif first(tau.leg.kind) == r.PROMPT:
            h = none, none, none
        elif decay == e.SUM:
            h = polarimeter.of_any_hadrons(visible, tau.leg.mass2, charge)
        else:
            h = times(polarimeter.of_pion(visible, charge), full(known[e.LEG.as_pion]))
        return polarimeter.Analysed(h, none)
    odd = at_rest(flight, boost, pions.first, full(PION_MASS**2))
    others = at_rest(flight, boost, pions.second, full(_other_mass2(decay)))
    h, rate = (none, none, none), none
    if decay >= e.A1_NEUTRAL:
        third = at_rest(flight, boost, pions.third, full(_other_mass2(decay)))
        h, rate = polarimeter.of_a1(odd, others, third, decay == e.A1_CHARGED, charge)
        h, others = times(h, full(known[e.LEG.as_a1])), combined(others, third, 1.0)
    if decay < e.A1_NEUTRAL or known[e.LEG.as_rho] > 0.0:
        rho = polarimeter.of_rho(odd, others, charge)
        h, rate = plus(h, rho.h, full(known[e.LEG.as_rho])), rho.rate if decay == e.RHO else rate
    if known[e.LEG.as_pion] > 0.0:
        h = plus(h, polarimeter.of_pion(odd, charge), full(known[e.LEG.as_pion]))
    return polarimeter.Analysed(h, rate)


@routine
def in_pair_basis(h: Vector, tau: Momentum, other: Momentum, leads: bool) -> Vector:
    """The components of `h` on the axes n, r and k, which both taus share.

    k is the direction, in the pair's rest frame, of the tau for which `leads` is true. Each tau's
    rest frame is reached from the pair's by a boost along k. That leaves the beam's component
    across k unchanged, so both taus get the same n and r.
    """
    (flight, boost), zero, one = rest_frame(tau), full(0.0), full(1.0)
    k = times(unit(spatial(at_rest(flight, boost, other, full(TAU_MASS2)))), -1.0 if leads else 1.0)
    beam = spatial(at_rest(flight, boost, Momentum(zero, zero, one, one), zero))
    n = unit(cross_product(beam, k))
    return dot(h, n), dot(h, cross_product(k, n)), dot(h, k)
