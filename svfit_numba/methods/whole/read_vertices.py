"""Check a leg's impact parameter or decay vertex, and find its covariance.

This runs once for each leg, on plain numbers and not on lanes.
"""

from __future__ import annotations

import math

import numpy as np

from ...declared.inputs import NOT_GIVEN
from ...numerics.jit import inline, routine
from ...numerics.lanes import Array
from ...physics.vectors import Vector, cross_product, dot, plus, times, unit
from ..rows import IN
from .evidence import Evidence, get, momentum, put

_SV_POSITION, _PV_POSITION = (IN.SVx, IN.SVy, IN.SVz), (IN.pv_x, IN.pv_y, IN.pv_z)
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
_DROPPED_BITS, _EXPONENT_BITS = (
    13,
    0x7F800000,
)  # NanoAOD keeps 10 of a float32's 23 bits of mantissa
_MICROMETRE, _LONGEST = 1e-4, 50.0  # in cm; anything longer is a placeholder
_LEAST_ERROR = 3.0 * _MICROMETRE  # added to every axis; no tracker is aligned much better
_SIGNIFICANCE_RANGE = 0.5, 5.0  # limits on the factor by which `ipLengthSig` rescales the errors


@routine
def _whiten(covariance: Array, axes: Array, dimensions: int) -> bool:
    """Orthonormalise the first `dimensions` of `axes`, with `covariance` as the metric.

    This is the Gram-Schmidt method. A measurement projected on the new axes has independent errors
    of unit variance. Returns False if the covariance is not positive definite.
    """
    for i in range(dimensions):
        for j in range(i):
            put(
                axes[i],
                plus(
                    get(axes[i]),
                    get(axes[j]),
                    -_product(covariance, get(axes[i]), get(axes[j])),
                ),
            )
        variance = _product(covariance, get(axes[i]), get(axes[i]))
        if not 0.0 < variance < math.inf:
            return False
        put(axes[i], times(get(axes[i]), 1.0 / math.sqrt(variance)))
    return True


@inline
def _product(matrix: Array, a: Vector, b: Vector) -> float:
    return dot(a, (dot(get(matrix[0]), b), dot(get(matrix[1]), b), dot(get(matrix[2]), b)))


@routine
def _add_primary_vertex(event: Array, covariance: Array) -> None:
    known = event[IN.pv_cov00] > 0.0 and event[IN.pv_cov11] > 0.0 and event[IN.pv_cov22] > 0.0
    for i in range(3):
        covariance[i, i] += _LEAST_ERROR**2
        for j in range(3):
            if known and math.isfinite(event[_PV_COVARIANCE[i][j]]):
                covariance[i, j] += event[_PV_COVARIANCE[i][j]]


@inline
def _step(x: float) -> float:
    """The spacing, near x, of the rounded numbers that NanoAOD stores.

    It is zero if x has more digits than those, which shows that it was not rounded.
    """
    bits = np.float32(x).view(np.int32)
    if bits & (1 << _DROPPED_BITS) - 1:
        return 0.0
    power_of_two = np.int32(bits & _EXPONENT_BITS).view(np.float32)
    return float(power_of_two) * 0.5 ** (23 - _DROPPED_BITS)


@routine
def _allow_for_rounding(covariance: Array) -> None:
    """Widen a covariance that NanoAOD has rounded, so that it stays positive definite.

    A decay vertex is measured far worse along the flight than across it, so rounding the elements
    can make the small eigenvalues negative. Each element is off by at most half a `_step`. We add
    the sum of those bounds in each row to the diagonal. By Gershgorin's theorem, the result is in
    no direction narrower than the covariance before rounding.
    """
    for i in range(3):
        for j in range(3):
            if covariance[i, j] != 0.0 and _step(covariance[i, j]) == 0.0:
                return
    for i in range(3):
        row = get(covariance[i])
        covariance[i, i] += 0.5 * (_step(row[0]) + _step(row[1]) + _step(row[2]))


@routine
def _model_covariance(event: Array, side: int, model: Array, covariance: Array) -> None:
    """Fill the covariance of a decay vertex that has none, from the setting `sv_resolution`."""
    pt, eta, phi = event[IN.pt + side], event[IN.eta + side], event[IN.phi + side]
    p = momentum(np.float64(pt), np.float64(eta), np.float64(phi))
    across2, along2, axis = model[0] ** 2, model[0] ** 2 + model[1] ** 2 * dot(p, p), unit(p)
    for i in range(3):
        for j in range(3):
            variance = across2 * (i == j) + (along2 - across2) * axis[i] * axis[j]
            covariance[i, j] = variance * _MICROMETRE**2


@routine
def read_decay_vertex(event: Array, side: int, model: Array, evidence: Evidence) -> bool:
    """Store a leg's flight vector and its errors. Returns False if they cannot be used."""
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
    if covariance[0, 0] == NOT_GIVEN:
        _model_covariance(event, side, model, covariance)
    else:
        _allow_for_rounding(covariance)
    # Test the decay vertex's covariance alone first, since adding the primary vertex's could hide a
    # fault in it.
    if not _whiten(covariance, axes, 3):
        return False
    _add_primary_vertex(event, covariance)
    for i in range(3):  # rounding the positions adds a uniform error, of variance step^2 / 12
        ends = event[_SV_POSITION[i] + side], event[_PV_POSITION[i]]
        covariance[i, i] += (_step(ends[0]) ** 2 + _step(ends[1]) ** 2) / 12.0
    put(evidence.displacement[side], flight)
    return _whiten(covariance, axes, 3)


@routine
def read_impact(event: Array, side: int, pt: float, model: Array, evidence: Evidence) -> bool:
    """Store a leg's impact parameter and its errors. Returns False if they cannot be used."""
    covariance, axes, track = (
        evidence.covariance,
        evidence.whitening[side],
        get(evidence.track[side]),
    )
    impact = (
        np.float64(event[IN.IPx + side]),
        np.float64(event[IN.IPy + side]),
        np.float64(event[IN.IPz + side]),
    )
    if not 0.0 < dot(impact, impact) < _LONGEST**2:
        return False
    sideways = unit(cross_product((0.0, 0.0, 1.0), track))
    put(axes[0], sideways)
    put(axes[1], cross_product(sideways, track))
    put(axes[2], (0.0, 0.0, 0.0))
    first2, second2 = model[0] ** 2 + (model[1] / pt) ** 2, model[2] ** 2 + (model[3] / pt) ** 2
    for i in range(3):
        for j in range(3):
            covariance[i, j] = (
                first2 * axes[0, i] * axes[0, j] + second2 * axes[1, i] * axes[1, j]
            ) * _MICROMETRE**2
    _add_primary_vertex(event, covariance)
    stated = abs(event[IN.ipLengthSig + side])
    if 0.0 < stated < math.inf:  # rescale the errors to agree with the stored significance
        factor = dot(impact, impact) / stated / math.sqrt(_product(covariance, impact, impact))
        factor = min(max(factor, _SIGNIFICANCE_RANGE[0]), _SIGNIFICANCE_RANGE[1])
        for i in range(3):
            put(covariance[i], times(get(covariance[i]), factor * factor))
    put(evidence.displacement[side], impact)
    return _whiten(covariance, axes, 2)
