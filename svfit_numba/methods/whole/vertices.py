"""The likelihood of a leg's vertex, and a proposal for the tau's azimuth that follows it.

Each lane holds one integration point.
"""

from __future__ import annotations

import math

from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, Real, full, maximum, minimum, sqrt, where
from ...numerics.maths import sincos
from ...physics.constants import TAU_DECAY_LENGTH, TAU_MASS
from ...physics.flight import log_vertex
from ...physics.kinematics import Direction, Momentum, across_components
from ...physics.vectors import Vector, dot, plus, spatial, times, unit
from ..cube import Azimuth, Cone, aimed, aimed_density
from . import evidence as e

# The proposal's concentration, which is one over its variance in the azimuth, is this share of what
# the vertex implies. That keeps the proposal on the wide side.
_CAUTION = 0.5
_SHARPEST = 1e4  # the largest concentration, which is a width of 10 mrad in the azimuth


@inline
def _spread_out(values: Array) -> Vector:
    return full(values[0]), full(values[1]), full(values[2])


@inline
def _whitened(axes: Array, x: Vector) -> Vector:
    return dot(_spread_out(axes[0]), x), dot(_spread_out(axes[1]), x), dot(_spread_out(axes[2]), x)


@routine
def log_vertex_term(evidence: e.Evidence, side: int, tau: Momentum) -> Real:
    dimensions, axes = int(evidence.legs[side, e.LEG.dimensions]), evidence.whitening[side]
    if dimensions == 0:
        return full(0.0)
    p = sqrt(dot(spatial(tau), spatial(tau)))
    x, a = _whitened(axes, _spread_out(evidence.displacement[side])), _whitened(axes, spatial(tau))
    return log_vertex(x, times(a, 1.0 / p), p * (TAU_DECAY_LENGTH / TAU_MASS), dimensions)


@inline
def _concentration(
    x: Real, y: Real, length: Real, half2: Real, opening: Real, significance: Real
) -> tuple[Real, Real]:
    """The arguments of `aimed` for the crossing (x, y), which is `length` along the ray.

    `half2` is the square of half the chord that the ray cuts from the ring. If it is small, the ray
    only grazes the ring, and a wider range of azimuths is allowed.
    """
    tolerance = maximum(length, 0.5 * opening) / significance + 1e-7
    strength = half2 / (tolerance * tolerance) + 0.5 * opening / tolerance
    scale = minimum(_CAUTION * strength, _SHARPEST) / sqrt(x * x + y * y + 1e-14)
    return x * scale, y * scale


@inline
def _along_the_impact(
    evidence: e.Evidence, side: int, axis: Direction, opening: Real, significance: Real
) -> tuple[Real, Real, Real, Real]:
    """Find the two azimuths of the tau that an impact parameter allows.

    Look along the leg, so that directions are points in a plane. The tau's direction lies on a ring
    of radius `opening` around the leg. It also lies on the ray that starts at the track's direction
    and points along the impact parameter. The two cross at up to two points.

    Returns the two arguments of `aimed` for the far crossing, and then those for the near one.
    """
    track, impact = (
        _spread_out(evidence.track[side]),
        unit(_spread_out(evidence.displacement[side])),
    )
    x, y = across_components(axis, track[0], track[1], track[2])
    ex, ey = across_components(axis, impact[0], impact[1], impact[2])
    foot = -(x * ex + y * ey)  # along the ray, to where it is nearest the ring's centre
    half2 = maximum(opening * opening - (x * x + y * y - foot * foot), 0.0)
    far = maximum(foot + sqrt(half2), 0.0)
    near = where(foot > sqrt(half2), foot - sqrt(half2), far)
    far_x, far_y = _concentration(x + far * ex, y + far * ey, far, half2, opening, significance)
    near_x, near_y = _concentration(
        x + near * ex, y + near * ey, near, half2, opening, significance
    )
    return far_x, far_y, near_x, near_y


@routine
def azimuth_by_vertex(
    evidence: e.Evidence, side: int, axis: Direction, cone: Cone, level: Real
) -> Azimuth:
    """Draw the tau's azimuth around the leg, near to where its vertex points.

    A decay vertex favours one azimuth. An impact parameter allows two, and each gets half of the
    points.
    """
    dimensions, axes = evidence.legs[side, e.LEG.dimensions], evidence.whitening[side]
    flight, opening = _spread_out(evidence.displacement[side]), cone.across / abs(cone.along)
    if dimensions == 3:
        # `pull` is the direction in which turning the tau away from the leg lowers the vertex's
        # chi-squared fastest.
        leg = axis.sin_theta * axis.cos_phi, axis.sin_theta * axis.sin_phi, axis.cos_theta
        x, a = _whitened(axes, flight), _whitened(axes, leg)
        length = maximum(dot(x, a) / dot(a, a), 0.0)
        miss = plus(x, a, -length)
        pull = times(_spread_out(axes[0]), miss[0])
        pull = plus(plus(pull, _spread_out(axes[1]), miss[1]), _spread_out(axes[2]), miss[2])
        sin, cos = across_components(axis, pull[0], pull[1], pull[2])
        strength = _CAUTION * length * opening
        return aimed(sincos(2.0 * math.pi * level), sin * strength, cos * strength)
    x = _whitened(axes, flight)
    far_x, far_y, near_x, near_y = _along_the_impact(
        evidence, side, axis, opening, sqrt(dot(x, x)) + 1e-3
    )
    chosen = level < 0.5
    angle, turning = aimed(
        sincos(4.0 * math.pi * level), where(chosen, far_x, near_x), where(chosen, far_y, near_y)
    )
    other = aimed_density(angle, where(chosen, near_x, far_x), where(chosen, near_y, far_y))
    return Azimuth(angle, 2.0 / (1.0 / turning + other))
