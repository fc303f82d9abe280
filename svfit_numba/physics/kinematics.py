"""Four-vectors, in forms that keep their precision in float32. Every function takes numbers too."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, maximum, sqrt
from ..numerics.maths import exp, sincos


class Direction(NamedTuple):
    sin_theta: Real
    cos_theta: Real
    sin_phi: Real
    cos_phi: Real


class Momentum(NamedTuple):
    px: Real
    py: Real
    pz: Real
    energy: Real


@inline
def direction(eta: Real, phi: Real) -> Direction:
    growth = exp(eta)
    inverse = 1.0 / (growth * growth + 1.0)
    sin_phi, cos_phi = sincos(phi)
    return Direction(2.0 * growth * inverse, (growth * growth - 1.0) * inverse, sin_phi, cos_phi)


@inline
def around(
    axis: Direction, along: Real, across: Real, angle: tuple[Real, Real], energy: Real
) -> Momentum:
    """A momentum with the given components along `axis` and across it.

    `angle` is the sine and the cosine of its azimuth around `axis`. That is counted
    counter-clockwise from the plane that contains `axis` and the beam.
    """
    sin, cos = angle
    radial = along * axis.sin_theta + across * cos * axis.cos_theta
    return Momentum(
        radial * axis.cos_phi - across * sin * axis.sin_phi,
        radial * axis.sin_phi + across * sin * axis.cos_phi,
        along * axis.cos_theta - across * cos * axis.sin_theta,
        energy,
    )


@inline
def across_components(axis: Direction, x: Real, y: Real, z: Real) -> tuple[Real, Real]:
    """A vector's components across `axis`, towards the azimuths 90 and 0 degrees of `around`."""
    radial = x * axis.cos_phi + y * axis.sin_phi
    return y * axis.cos_phi - x * axis.sin_phi, radial * axis.cos_theta - z * axis.sin_theta


@inline
def one_minus_cos(a: Direction, b: Direction) -> Real:
    """One minus the cosine of the angle between two directions."""
    x = a.sin_theta * a.cos_phi - b.sin_theta * b.cos_phi
    y = a.sin_theta * a.sin_phi - b.sin_theta * b.sin_phi
    z = a.cos_theta - b.cos_theta
    return 0.5 * (x * x + y * y + z * z)


@inline
def pair_mass2(a: Momentum, a_mass2: Real, b: Momentum, b_mass2: Real) -> Real:
    """(a + b)^2, from the difference of the velocities."""
    over_a, over_b = 1.0 / a.energy, 1.0 / b.energy
    x = a.px * over_a - b.px * over_b
    y = a.py * over_a - b.py * over_b
    z = a.pz * over_a - b.pz * over_b
    total = a.energy + b.energy
    moving = a.energy * b.energy * (x * x + y * y + z * z)
    return total * (a_mass2 * over_a + b_mass2 * over_b) + moving


@inline
def _transverse(p: Momentum, mass2: Real) -> tuple[Momentum, Real]:
    pt2 = maximum(p.px * p.px + p.py * p.py, 1e-12)
    sin2 = pt2 / (pt2 + p.pz * p.pz)
    return Momentum(p.px, p.py, 0.0 * p.pz, sqrt(pt2 + mass2 * sin2)), mass2 * sin2


@inline
def transverse_mass2(a: Momentum, a_mass2: Real, b: Momentum, b_mass2: Real) -> Real:
    """(ET_a + ET_b)^2 - pT^2, with ET = E sin(theta)."""
    flat_a, flat_b = _transverse(a, a_mass2), _transverse(b, b_mass2)
    return pair_mass2(flat_a[0], flat_a[1], flat_b[0], flat_b[1])


def polar(px: Array, py: Array, pz: Array) -> tuple[Array, Array, Array]:
    """pT, eta and phi, for NumPy arrays."""
    pt = np.hypot(px, py)
    return pt, np.arcsinh(pz / pt), np.arctan2(py, px)
