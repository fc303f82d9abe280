"""Checking a leg's decay products and vertex, and putting them into the form that the points need.

This runs once for each leg, on plain numbers. What cannot be used is left out, and flagged.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._status import Status
from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, numbered
from ...physics.constants import PION_MASS
from ...physics.vectors import Vector, cross_product, dot, plus, times, unit
from .. import rows as r
from ..rows import IN, ONE, TWO

# What is known of a decay: only the visible sum, a lone pion, or all pions.
SUM, PION, RHO, RHO_LIKE, A1_NEUTRAL, A1_CHARGED, _TRACKS_ONLY = range(7)
LEG = numbered("decay", "charge", "dimensions")  # of `Evidence.legs`
_PION_ROWS = (
    (IN.pion1_pt, IN.pion1_eta, IN.pion1_phi),
    (IN.pion2_pt, IN.pion2_eta, IN.pion2_phi),
    (IN.pion3_pt, IN.pion3_eta, IN.pion3_phi),
)
_SV_COVARIANCE = (
    (IN.SVcov00, IN.SVcov10, IN.SVcov20),
    (IN.SVcov10, IN.SVcov11, IN.SVcov21),
    (IN.SVcov20, IN.SVcov21, IN.SVcov22),
)
_PV_COVARIANCE = (
    (IN.pv_cov00, IN.pv_cov10, IN.pv_cov20),
    (IN.pv_cov10, IN.pv_cov11, IN.pv_cov21),
    (IN.pv_cov20, IN.pv_cov21, IN.pv_cov22),
)
# Pions belong to their leg if their sum is this near to it, and light enough for a tau.
_MAX_PT_RATIO, _MAX_ANGLE, _HEAVIEST = 1.5, 0.1, 1.7
_MICROMETRE, _LONGEST = 1e-4, 50.0  # in cm; anything longer is a placeholder
_LEAST_ERROR = 3.0 * _MICROMETRE  # added to every axis: NanoAOD rounds positions
_SIGNIFICANCE_RANGE = 0.5, 5.0  # of the factor by which `ipLengthSig` may change the resolution


class Detector(NamedTuple):
    vertices: bool
    spin: bool
    ip_resolution: Array
    pi0_resolution: Array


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
def _momentum(pt: float, eta: float, phi: float) -> Vector:
    return pt * math.cos(phi), pt * math.sin(phi), pt * math.sinh(eta)


@inline
def _put(target: Array, values: Vector) -> None:
    target[0], target[1], target[2] = values


@inline
def _get(source: Array) -> Vector:
    return source[0], source[1], source[2]


@routine
def _read_pions(event: Array, side: int, mode: float, evidence: Evidence) -> int:
    """Returns the kind of decay; `SUM` if they do not suit the mode. Sets the track if it can."""
    pions, count, summed, energy, hardest = evidence.pions[side], 0, (0.0, 0.0, 0.0), 0.0, 0.0
    for i in range(len(_PION_ROWS)):
        for j in range(len(_PION_ROWS[i])):
            pions[i, j] = event[_PION_ROWS[i][j] + side]
        pt, eta, phi = _get(pions[i])
        if count == i and pt > 0.0 and abs(eta) < 10.0 and abs(phi) < 7.0:
            p = _momentum(pt, eta, phi)
            count, summed = count + 1, plus(summed, p, 1.0)
            energy += math.sqrt(dot(p, p) + PION_MASS**2)
            if pt > hardest and (i == 0 or mode >= 10):
                hardest = pt
                _put(evidence.track[side], unit(p))
    leg = _momentum(
        np.float64(event[IN.pt + side]),
        np.float64(event[IN.eta + side]),
        np.float64(event[IN.phi + side]),
    )
    ratio = event[IN.pt + side] / math.hypot(summed[0], summed[1])
    near = dot(unit(leg), unit(summed)) > math.cos(_MAX_ANGLE)
    if mode == 11 and count == 3 and near:  # the neutral pion is not among them
        return _TRACKS_ONLY
    if (
        not (near and 1.0 / _MAX_PT_RATIO < ratio < _MAX_PT_RATIO)
        or (energy**2 - dot(summed, summed)) * ratio**2 > _HEAVIEST**2
    ):
        return SUM
    for i in range(count):
        pions[i, 0] *= ratio
    if count == 2:
        return RHO if mode == 1 else RHO_LIKE if mode == 2 else SUM
    return SUM if count < 3 else A1_NEUTRAL if mode == 2 else A1_CHARGED if mode == 10 else SUM


@routine
def _whiten(covariance: Array, axes: Array, dimensions: int) -> bool:
    """Turn the first of `axes` into ones along which the errors are one, and independent."""
    for i in range(dimensions):
        for j in range(i):
            _put(
                axes[i],
                plus(
                    _get(axes[i]),
                    _get(axes[j]),
                    -_product(covariance, _get(axes[i]), _get(axes[j])),
                ),
            )
        variance = _product(covariance, _get(axes[i]), _get(axes[i]))
        if not 0.0 < variance < math.inf:
            return False
        _put(axes[i], times(_get(axes[i]), 1.0 / math.sqrt(variance)))
    return True


@inline
def _product(matrix: Array, a: Vector, b: Vector) -> float:
    return dot(a, (dot(_get(matrix[0]), b), dot(_get(matrix[1]), b), dot(_get(matrix[2]), b)))


@routine
def _add_primary_vertex(event: Array, covariance: Array) -> None:
    known = event[IN.pv_cov00] > 0.0 and event[IN.pv_cov11] > 0.0 and event[IN.pv_cov22] > 0.0
    for i in range(3):
        covariance[i, i] += _LEAST_ERROR**2
        for j in range(3):
            if known and math.isfinite(event[_PV_COVARIANCE[i][j]]):
                covariance[i, j] += event[_PV_COVARIANCE[i][j]]


@routine
def _read_decay_vertex(event: Array, side: int, evidence: Evidence) -> bool:
    covariance, axes = evidence.covariance, evidence.whitening[side]
    position = (
        np.float64(event[IN.SVx + side]),
        np.float64(event[IN.SVy + side]),
        np.float64(event[IN.SVz + side]),
    )
    flight = (
        position[0] - event[IN.pv_x],
        position[1] - event[IN.pv_y],
        position[2] - event[IN.pv_z],
    )
    if not (
        event[IN.hasSV + side] > 0
        and dot(position, position) > 0.0
        and dot(flight, flight) < _LONGEST**2
    ):
        return False
    for i in range(3):
        for j in range(3):
            covariance[i, j], axes[i, j] = event[_SV_COVARIANCE[i][j] + side], i == j
    if not _whiten(covariance, axes, 3):  # by itself, or the primary vertex could hide a fault
        return False
    _add_primary_vertex(event, covariance)
    _put(evidence.displacement[side], flight)
    return _whiten(covariance, axes, 3)


@routine
def _read_impact(event: Array, side: int, pt: float, model: Array, evidence: Evidence) -> bool:
    covariance, axes, track = (
        evidence.covariance,
        evidence.whitening[side],
        _get(evidence.track[side]),
    )
    impact = (
        np.float64(event[IN.IPx + side]),
        np.float64(event[IN.IPy + side]),
        np.float64(event[IN.IPz + side]),
    )
    if not 0.0 < dot(impact, impact) < _LONGEST**2:
        return False
    sideways = unit(cross_product((0.0, 0.0, 1.0), track))
    _put(axes[0], sideways)
    _put(axes[1], cross_product(sideways, track))
    _put(axes[2], (0.0, 0.0, 0.0))
    first2, second2 = model[0] ** 2 + (model[1] / pt) ** 2, model[2] ** 2 + (model[3] / pt) ** 2
    for i in range(3):
        for j in range(3):
            covariance[i, j] = (
                first2 * axes[0, i] * axes[0, j] + second2 * axes[1, i] * axes[1, j]
            ) * _MICROMETRE**2
    _add_primary_vertex(event, covariance)
    stated = abs(event[IN.ipLengthSig + side])
    if 0.0 < stated < math.inf:  # the error along the impact parameter, as the experiment has it
        factor = dot(impact, impact) / stated / math.sqrt(_product(covariance, impact, impact))
        factor = min(max(factor, _SIGNIFICANCE_RANGE[0]), _SIGNIFICANCE_RANGE[1])
        for i in range(3):
            _put(covariance[i], times(_get(covariance[i]), factor * factor))
    _put(evidence.displacement[side], impact)
    return _whiten(covariance, axes, 2)


@routine
def read_evidence(event: Array, side: int, detector: Detector, evidence: Evidence) -> int:
    """Returns the leg's flags."""
    leg, kind, mode, status = (
        evidence.legs[side],
        event[IN.kind + side],
        event[IN.decayMode + side],
        0,
    )
    leg[LEG.charge], leg[LEG.dimensions] = np.sign(event[IN.charge + side]), 0
    if abs(leg[LEG.charge]) != 1:
        partner = event[IN.charge + (ONE + TWO - side)]
        leg[LEG.charge] = -np.sign(partner) if abs(partner) > 0 else -1 if side == ONE else 1
        status |= Status.CHARGE_ASSUMED.value * detector.spin
    _put(
        evidence.track[side],
        unit(_momentum(1.0, np.float64(event[IN.eta + side]), np.float64(event[IN.phi + side]))),
    )
    several = kind >= r.HADRON and mode != 0
    decay = (
        _read_pions(event, side, mode, evidence) if several else PION if kind == r.HADRON else SUM
    )
    tracked, pt = not several or decay != SUM, np.float64(event[IN.pt + side])
    if several and tracked:
        pt = max(evidence.pions[side, 0, 0], evidence.pions[side, 1, 0] * (mode >= 10))
    leg[LEG.decay] = SUM if decay == _TRACKS_ONLY else decay
    if not tracked and (detector.spin or math.isfinite(event[IN.pion1_pt + side])):
        status |= Status.PRODUCTS_IGNORED.value
    if detector.vertices and kind != r.PROMPT:
        three_prongs = several and mode >= 10
        if three_prongs and _read_decay_vertex(event, side, evidence):
            leg[LEG.dimensions] = 3
        elif tracked and _read_impact(event, side, pt, detector.ip_resolution, evidence):
            leg[LEG.dimensions] = 2
        if leg[LEG.dimensions] != (3 if three_prongs else 2):
            status |= Status.VERTEX_IGNORED.value
    return status
