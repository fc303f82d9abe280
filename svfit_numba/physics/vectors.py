"""Three-vectors as tuples, and the boost to a tau's rest frame. Every function takes arrays too."""

from __future__ import annotations

from typing import TypeAlias

from ..numerics.jit import inline
from ..numerics.lanes import Real, sqrt, where
from .kinematics import Momentum

Vector: TypeAlias = tuple[Real, Real, Real]


@inline
def spatial(p: Momentum) -> Vector:
    return p[0], p[1], p[2]


@inline
def dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross_product(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def times(a: Vector, factor: Real) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def plus(a: Vector, b: Vector, factor: Real) -> Vector:
    """a + factor b."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def unit(a: Vector) -> Vector:
    return times(a, 1.0 / sqrt(dot(a, a) + 1e-30))


@inline
def minkowski(a: Momentum, b: Momentum) -> Real:
    return a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]


@inline
def combined(a: Momentum, b: Momentum, factor: Real) -> Momentum:
    """a + factor b."""
    return Momentum(
        a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor, a[3] + b[3] * factor
    )


@inline
def at_rest(flight: Vector, boost: Real, p: Momentum, mass2: Real) -> Momentum:
    """`p` in the rest frame of a tau that flies along the unit vector `flight`.

    `boost` is m / (E + p) of the tau. Light-cone components keep this exact in float32.
    """
    along = dot(spatial(p), flight)
    across = plus(spatial(p), flight, -along)
    transverse2 = mass2 + dot(across, across)
    larger = p[3] + abs(along)
    forward = where(along > 0.0, larger, transverse2 / larger) * boost + 1e-20
    backward = transverse2 / forward
    x, y, z = plus(across, flight, 0.5 * (forward - backward))
    return Momentum(x, y, z, 0.5 * (forward + backward))
