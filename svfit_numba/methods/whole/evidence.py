"""An event's measured pions and vertices, checked and prepared once for all of its points."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...numerics.jit import inline
from ...numerics.lanes import Array, numbered
from ...physics.vectors import Vector

# What was measured of a decay. SUM: only the total visible momentum. PION: a single pion. RHO,
# A1_NEUTRAL and A1_CHARGED: every pion. RHO_LIKE: decay mode 2, but with its photons in a single
# cluster. TRACKS_ONLY: the three tracks of decay mode 11, without its neutral pion.
SUM, PION, RHO, RHO_LIKE, A1_NEUTRAL, A1_CHARGED, TRACKS_ONLY = range(7)
# The columns of `Evidence.legs`. "dimensions" is 3 for a decay vertex, 2 for an impact parameter
# and 0 for neither. The last three are the weights of the pion, rho and a1 polarimeter vectors in
# the leg's own vector.
LEG = numbered("decay", "charge", "dimensions", "as_pion", "as_rho", "as_a1")


class Detector(NamedTuple):
    """The settings for vertices and spin, in the form that kernels take."""

    vertices: bool
    spin: bool
    ip_resolution: Array
    sv_resolution: Array
    pi0_resolution: Array
    purity: Array  # [reconstructed decay mode, place in `TRUE_MODES`]: the true mode's share


class Evidence(NamedTuple):
    """The measurements of both legs of one event."""

    legs: Array  # [side, LEG]
    pions: Array  # [side, pion, (pT, eta, phi)], scaled to add up to the leg's pT
    track: Array  # [side, axis]: the direction of the leading charged particle
    displacement: Array  # [side, axis]: the impact parameter, or decay minus primary vertex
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
