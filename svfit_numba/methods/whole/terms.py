"""The `decays` of `integrator.py` for legs with measured pions and vertices.

`sums.py` has the same public functions, and says what each is for.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import WIDTH, Array, Real, aligned, full, load, numbered, store, total
from ...numerics.maths import clip, log
from ...physics.constants import TAU_MASS2
from ...physics.kinematics import Momentum
from ..cube import (
    Azimuth,
    Cone,
    Decay,
    Event,
    Point,
    Response,
    Visible,
    azimuth_by_met,
    is_smeared,
    levels_of,
    visible_at,
)
from ..model import Model
from ..pair import Leg
from ..rows import ONE, OUT, TWO
from . import evidence as e
from .decays import Pions, analysed, carried_along, in_pair_basis, pions_at, summed
from .read_legs import read_evidence
from .vertices import azimuth_by_vertex, log_vertex_term

HAS_PIONS = True
_AXES = numbered("n", "r", "k")
_H_ROWS = ((OUT.tau1_h_n, OUT.tau1_h_r, OUT.tau1_h_k), (OUT.tau2_h_n, OUT.tau2_h_r, OUT.tau2_h_k))


class Known(NamedTuple):
    detector: e.Detector
    evidence: e.Evidence
    polarimeters: Array  # [side, axis, slot]


def allocate(detector: e.Detector, capacity: int) -> Known:
    return Known(detector, e.blank_evidence(), aligned(2, _AXES.count, capacity + 3 * WIDTH))


@inline
def read(known: Known, inputs: Array) -> int:
    flags = 0
    for side in (ONE, TWO):
        flags |= read_evidence(inputs, side, known.detector, known.evidence)
    return flags


@routine
def _from_pions(known: Known, side: int, measured: Leg, cube: Array) -> tuple[Leg, Pions]:
    """Draw a leg's true pions, and return their sum and them. A leg without any is unchanged."""
    decay, zero = int(known.evidence.legs[side, e.LEG.decay]), full(0.0)
    if decay <= e.PION:
        none = Momentum(zero, zero, zero, zero)
        return measured, Pions(none, none, none, full(1.0))
    pions = pions_at(known.evidence, side, known.detector.pi0_resolution, cube)
    leg = summed(pions, decay, measured)
    # We integrate over the pions' momenta, and not over d^3p / 2E of their sum. The factor E
    # cancels the one that `decay_term` has for that sum.
    return leg, Pions(pions.first, pions.second, pions.third, pions.weight * leg.energy)


@routine
def _with_response(
    known: Known, side: int, legs: tuple[Leg, Leg, Leg], response: Response, pions: Pions
) -> tuple[Response, Pions]:
    """Apply the transfer function to the pions, and return the leg's total response with them.

    `legs` are the measured leg, the sum of the true pions, and that sum after the transfer
    function.
    """
    (measured, their_sum, true), decay = legs, int(known.evidence.legs[side, e.LEG.decay])
    if decay <= e.PION:
        return response, pions
    if is_smeared(true):
        pions = carried_along(pions, decay, their_sum, true)
    x = measured.p * measured.axis.sin_theta / (true.p * true.axis.sin_theta)
    return Response(x, response.pull, response.stretch), pions


@inline
def true_parts(
    known: Known, event: Event, model: Model, cube: Array, u: Real
) -> tuple[Visible, tuple[Pions, Pions]]:
    """The transfer function acts on the sum, on top of the neutral pions' own errors."""
    sum1, pions1 = _from_pions(known, ONE, event.pair.one, cube)
    sum2, pions2 = _from_pions(known, TWO, event.pair.two, cube)
    one, two, x1, x2, _ = visible_at(event, model, (sum1, sum2), levels_of(cube), u)
    x1, pions1 = _with_response(known, ONE, (event.pair.one, sum1, one), x1, pions1)
    x2, pions2 = _with_response(known, TWO, (event.pair.two, sum2, two), x2, pions2)
    return Visible(one, two, x1, x2, True), (pions1, pions2)


@inline
def azimuth(known: Known, event: Event, side: int, leg: Leg, cone: Cone, level: Real) -> Azimuth:
    if known.evidence.legs[side, e.LEG.dimensions] == 0:
        return azimuth_by_met(event, leg, cone, level)
    return azimuth_by_vertex(known.evidence, side, leg.axis, cone, level)


@routine
def _log_leg_terms(
    known: Known, side: int, slot: int, tau: Decay, other: Momentum, pions: Pions
) -> Real:
    """The logarithm of a leg's vertex likelihood and of its pions' matrix element.

    The matrix element is divided by the constant one that `decay_term` already contains. With
    `spin`, the polarimeter vector is also stored at `slot`.
    """
    legs, value = known.evidence.legs, log_vertex_term(known.evidence, side, tau.tau)
    decay, charge = int(legs[side, e.LEG.decay]), legs[side, e.LEG.charge]
    if known.detector.spin or decay > e.PION:
        h, rate = analysed(tau, pions, legs[side])
        if decay > e.PION:
            ratio = pions.weight
            if decay != e.RHO_LIKE:
                ratio *= rate * (TAU_MASS2 - tau.leg.mass2)
            value += log(ratio)
        if known.detector.spin:
            same = legs[ONE, e.LEG.charge] == legs[TWO, e.LEG.charge]
            components = in_pair_basis(h, tau.tau, other, side == ONE if same else charge < 0)
            for axis in range(_AXES.count):
                store(known.polarimeters, (side, axis, slot), clip(components[axis], -1.0, 1.0))
    return value


@inline
def log_terms(known: Known, point: Point, pions: tuple[Pions, Pions], slot: int) -> Real:
    value = _log_leg_terms(known, ONE, slot, point.one, point.two.tau, pions[0])
    return value + _log_leg_terms(known, TWO, slot, point.two, point.one.tau, pions[1])


@routine
def summarise(known: Known, weights: Array, out: Array) -> None:
    if not known.detector.spin:
        return
    h, norm, same, crossed = known.polarimeters, full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        n1, r1 = load(h, (ONE, _AXES.n, slot)), load(h, (ONE, _AXES.r, slot))
        n2, r2, weight = (
            load(h, (TWO, _AXES.n, slot)),
            load(h, (TWO, _AXES.r, slot)),
            load(weights, slot),
        )
        norm, same = norm + weight, same + weight * (n1 * n2 + r1 * r2)
        crossed += weight * (n2 * r1 - r2 * n1)
    # CMS defines phi_CP between the pions' directions, measured from the tau+ to the tau-. For a
    # tau+, h points against the pion, hence the product of the charges. If the charges are equal,
    # the first leg is treated as the tau-.
    first_charge, second_charge = (
        known.evidence.legs[ONE, e.LEG.charge],
        known.evidence.legs[TWO, e.LEG.charge],
    )
    sign = first_charge * second_charge / total(norm)
    cos, sin = (
        sign * total(same),
        sign * total(crossed) * (-1.0 if first_charge > second_charge else 1.0),
    )
    out[OUT.phi_cp], out[OUT.phi_cp_weight] = math.atan2(-sin, -cos) + math.pi, math.hypot(sin, cos)
    for side in (ONE, TWO):
        for axis in range(_AXES.count):
            mean = full(0.0)
            for slot in range(0, len(weights), WIDTH):
                mean += load(weights, slot) * load(h, (side, axis, slot))
            out[_H_ROWS[side][axis]] = total(mean) / total(norm)
