"""The posterior of the neutrinos' momenta perpendicular to the legs, at fixed y1 and y2.

These are four numbers, two for each leg, and their prior is taken as Gaussian. MET measures two
linear combinations of them, and a mass constraint measures a third. docs/proposal.md derives the
formulas.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import Real, full, sqrt
from ...physics.kinematics import Direction, across_components, pair_mass2
from ...physics.met import whitening
from ..pair import Leg, Pair, mean_across2, parent_mass2, scaled


class Slope(NamedTuple):
    """A quantity's derivatives by the four sideways momenta, in units of their prior widths."""

    turn1: Real  # in azimuth
    tilt1: Real  # in the polar angle
    turn2: Real
    tilt2: Real


class Sideways(NamedTuple):
    size1: Real  # the prior's standard deviation for each leg, in GeV
    size2: Real
    x: Slope  # of the pair's momentum
    y: Slope
    z: Slope
    log_mass: Slope
    # The posterior covariance is the unit matrix minus the outer product of each of these with
    # itself.
    measured: tuple[Slope, Slope]


@inline
def dot(a: Slope, b: Slope) -> Real:
    return a.turn1 * b.turn1 + a.tilt1 * b.tilt1 + a.turn2 * b.turn2 + a.tilt2 * b.tilt2


@inline
def mixed(p: Real, a: Slope, q: Real, b: Slope) -> Slope:
    """p a + q b."""
    return Slope(
        p * a.turn1 + q * b.turn1,
        p * a.tilt1 + q * b.tilt1,
        p * a.turn2 + q * b.turn2,
        p * a.tilt2 + q * b.tilt2,
    )


@routine
def covariance(k: Sideways, a: Slope, b: Slope) -> Real:
    """The posterior covariance, given MET, of the two quantities with the slopes `a` and `b`."""
    first, second = k.measured
    return dot(a, b) - dot(a, first) * dot(b, first) - dot(a, second) * dot(b, second)


@inline
def _towards(axis: Direction, other: Leg, factor: Real) -> tuple[Real, Real]:
    turn, tilt = across_components(axis, other.px, other.py, other.p * other.axis.cos_theta)
    return factor * turn, factor * tilt


@routine
def sideways(pair: Pair, y1: Real, y2: Real, give: Real) -> Sideways:
    """The posterior at the energy ratios y1 and y2.

    `give` comes from `rings.give_of`, and narrows the prior: neutrinos that MET has pulled to one
    side of their ring also scatter less.
    """
    one, two = pair.one.axis, pair.two.axis
    a = sqrt(0.5 * give * mean_across2(pair.one, y1))
    b = sqrt(0.5 * give * mean_across2(pair.two, y2))
    polar1, polar2, zero = a * one.cos_theta, b * two.cos_theta, full(0.0)
    x = Slope(-a * one.sin_phi, polar1 * one.cos_phi, -b * two.sin_phi, polar2 * two.cos_phi)
    y = Slope(a * one.cos_phi, polar1 * one.sin_phi, b * two.cos_phi, polar2 * two.sin_phi)
    z = Slope(zero, -a * one.sin_theta, zero, -b * two.sin_theta)
    over = -1.0 / pair_mass2(
        scaled(pair.one, y1), parent_mass2(pair.one), scaled(pair.two, y2), parent_mass2(pair.two)
    )
    turn1, tilt1 = _towards(one, pair.two, a * y2 * over)
    turn2, tilt2 = _towards(two, pair.one, b * y1 * over)
    # In units of its errors, MET is two independent measurements. The posterior is updated with one
    # after the other, as in a Kalman filter.
    w = whitening(pair.covariance)
    first, second = mixed(w.xx, x, zero, y), mixed(w.yx, x, w.yy, y)
    first = mixed(1.0 / sqrt(1.0 + dot(first, first)), first, zero, y)
    rest = mixed(full(1.0), second, -dot(first, second), first)
    second = mixed(1.0 / sqrt(1.0 + dot(rest, second)), rest, zero, y)
    return Sideways(a, b, x, y, z, Slope(turn1, tilt1, turn2, tilt2), (first, second))
