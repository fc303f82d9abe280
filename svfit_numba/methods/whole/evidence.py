"""What is known of an event's two decays, in the form that the points need."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...numerics.jit import inline
from ...numerics.lanes import Array, numbered
from ...physics.vectors import Vector

# What is known of a decay: only the visible sum, a lone pion, or all pions. `RHO_LIKE` is a track
# and one cluster of photons that was taken for two neutral pions.
SUM, PION, RHO, RHO_LIKE, A1_NEUTRAL, A1_CHARGED, TRACKS_ONLY = range(7)
# Of `Evidence.legs`. The last three weigh the vectors of which the leg's own is a mixture.
LEG = numbered("decay", "charge", "dimensions", "as_pion", "as_rho", "as_a1")


class Detector(NamedTuple):
    vertices: bool
    spin: bool
    ip_resolution: Array
    sv_resolution: Array
    pi0_resolution: Array
    purity: Array  # [reconstructed decay mode, place in `TRUE_MODES`]: the true mode's share


class Evidence(NamedTuple):
    """Of both legs of one event."""

    legs: Array  # [side, LEG]
    pions: Array  # [side, pion, (pT, eta, phi)], scaled to add up to the leg's pT
    track: Array  # [side, axis]: the direction of the leading charged particle
    displacement: Array  # [side, axis]: the impact parameter, or the flight
    whitening: Array  # [side, component, axis]: from cm to standard deviations
    covariance: Array  # scratch


def blank_evidence() -> Evidence:
    shapes = (2, LEG.count), (2, 3, 3), (2, 3), (2, 3), (2, 3, 3), (3, 3)
    return Evidence(*(np.zeros(shape) for shape in shapes))


@inline
def momentum(pt: float, eta: float, phi: float) -> Vector:
    return pt * math.cos(phi), pt * math.sin(phi), pt * math.sinh(eta)


@inline
def put(target: Array, values: Vector) -> None:
    target[0], target[1], target[2] = values


@inline
def get(source: Array) -> Vector:
    return source[0], source[1], source[2]
