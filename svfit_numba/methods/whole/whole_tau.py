"""The kernel of `classic` with vertices and decay products, and the spin's fields."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics import lattice
from ...numerics.jit import Kernel, inline, routine
from ...numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    load,
    maximum,
    numbered,
    store,
    total,
)
from ...numerics.maths import LOG_ZERO, clip, log
from ...physics.constants import TAU_MASS2
from ...physics.kinematics import Momentum
from ..classic import folded, levels_of
from ..conclusion import conclude
from ..cube import (
    Decay,
    Event,
    Levels,
    Response,
    Visible,
    cone_at,
    decay_at,
    line_map_at,
    point_of,
    ratios_on,
    read_event,
    visible_at,
)
from ..estimates import Sample, keep
from ..likelihood import log_density
from ..model import Model
from ..pair import Leg
from ..proposal.guide import Guide, skew_logistic
from ..rows import ONE, OUT, TWO, Pairs, Results
from ..sampler import Sampler
from . import evidence as e
from .decays import Pions, analysed, in_pair_basis, pions_at, summed
from .vertices import azimuth, log_vertex_term

_CAPACITY = 16384  # points, unless more samples are asked for
_AIM = 0.12  # the lattice is doubled until this share of `samples` is effective
_FEWEST = 100.0  # effective points, below which a result is flagged
_AXES = numbered("n", "r", "k")
_NEUTRAL = len(Levels._fields)  # the first of three further dimensions for each leg
_H_ROWS = ((OUT.tau1_h_n, OUT.tau1_h_r, OUT.tau1_h_k), (OUT.tau2_h_n, OUT.tau2_h_r, OUT.tau2_h_k))


class Memory(NamedTuple):
    lattice: lattice.Lattice
    points: Array
    sample: Sample
    polarimeters: Array  # [side, axis, slot]
    evidence: e.Evidence


@routine
def _true_parts(
    memory: Memory,
    detector: e.Detector,
    side: int,
    measured: Leg,
    usual: tuple[Leg, Response],
    spare: tuple[Real, Real],
) -> tuple[Leg, Response, Pions]:
    decay, row, zero = int(memory.evidence.legs[side, e.LEG.decay]), _NEUTRAL + 3 * side, full(0.0)
    if decay <= e.PION:
        none = Momentum(zero, zero, zero, zero)
        return usual[0], usual[1], Pions(none, none, none, full(1.0))
    levels = (
        folded(memory.points, row),
        folded(memory.points, row + 1),
        folded(memory.points, row + 2),
    )
    pions = pions_at(memory.evidence, side, detector.pi0_resolution, levels, spare)
    leg, response = summed(pions, decay, measured)
    return leg, response, pions


@routine
def _tau(
    evidence: e.Evidence, side: int, leg: Leg, response: Response, y: Real, angle: Real, mass: Real
) -> Decay:
    cone = cone_at(leg, y, mass)
    return decay_at(
        leg, response, cone, azimuth(evidence, side, leg.axis, cone.across / abs(cone.along), angle)
    )


@routine
def _log_further_terms(
    memory: Memory,
    detector: e.Detector,
    side: int,
    slot: int,
    tau: Decay,
    other: Momentum,
    pions: Pions,
) -> Real:
    """A leg's vertex, and its pions' matrix element over the constant one of `decay_term`.

    Also keeps the polarimeter.
    """
    legs, value = memory.evidence.legs, log_vertex_term(memory.evidence, side, tau.tau)
    decay, charge = int(legs[side, e.LEG.decay]), legs[side, e.LEG.charge]
    if detector.spin or decay > e.PION:
        h, rate = analysed(tau, pions, decay, full(charge))
        if decay > e.PION:
            # The measure is now that of the pions, and not d^3p / 2E of their sum.
            ratio = pions.weight * tau.response.x * tau.leg.energy
            if decay != e.RHO_LIKE:
                ratio *= rate * (TAU_MASS2 - tau.leg.mass2)
            value += log(ratio)
        if detector.spin:
            same = legs[ONE, e.LEG.charge] == legs[TWO, e.LEG.charge]
            components = in_pair_basis(h, tau.tau, other, side == ONE if same else charge < 0)
            for axis in range(_AXES.count):
                store(memory.polarimeters, (side, axis, slot), clip(components[axis], -1.0, 1.0))
    return value


@inline
def _draw(event: Event, model: Model, detector: e.Detector, memory: Memory, slot: int) -> None:
    lattice.propose(memory.lattice, slot, memory.points)
    pair, levels = event.pair, levels_of(memory.points)
    usual = visible_at(event, levels)
    one, response1, pions1 = _true_parts(
        memory,
        detector,
        ONE,
        pair.one,
        (usual.one, usual.response1),
        (levels.mass1, levels.response1),
    )
    two, response2, pions2 = _true_parts(
        memory,
        detector,
        TWO,
        pair.two,
        (usual.two, usual.response2),
        (levels.mass2, levels.response2),
    )
    visible, (u, du) = Visible(one, two, response1, response2), skew_logistic(levels.u, event.tails)
    line_map = line_map_at(event, model, True, visible, u, du)
    y1, y2, jacobian = ratios_on(line_map, model, True, visible, levels.v)
    tau1 = _tau(memory.evidence, ONE, one, response1, y1, levels.angle1, levels.mass1)
    tau2 = _tau(memory.evidence, TWO, two, response2, y2, levels.angle2, levels.mass2)
    point = point_of(tau1, tau2, jacobian)
    keep(memory.sample, slot, point)
    density = (
        log_density(event, model, point)
        + _log_further_terms(memory, detector, ONE, slot, tau1, tau2.tau, pions1)
        + _log_further_terms(memory, detector, TWO, slot, tau2, tau1.tau, pions2)
    )
    store(memory.lattice.log_density, slot, maximum(density, LOG_ZERO))


@routine
def _summarise_spin(memory: Memory, weights: Array, out: Array) -> None:
    h, norm, same, crossed = memory.polarimeters, full(0.0), full(0.0), full(0.0)
    for slot in range(0, len(weights), WIDTH):
        n1, r1 = load(h, (ONE, _AXES.n, slot)), load(h, (ONE, _AXES.r, slot))
        n2, r2, weight = (
            load(h, (TWO, _AXES.n, slot)),
            load(h, (TWO, _AXES.r, slot)),
            load(weights, slot),
        )
        norm, same = norm + weight, same + weight * (n1 * n2 + r1 * r2)
        crossed += weight * (n2 * r1 - r2 * n1)
    # CMS's angle is between the pions' directions, of which a tau+ has h opposite, and it turns
    # from the tau+ to the tau-. Equal charges count as if the first leg were the tau-.
    first_charge, second_charge = (
        memory.evidence.legs[ONE, e.LEG.charge],
        memory.evidence.legs[TWO, e.LEG.charge],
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


@Kernel
def whole_tau_kernel(
    pairs: Pairs,
    guide: Guide,
    model: Model,
    detector: e.Detector,
    memory: Memory,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Like `classic_kernel`."""
    count, logs = 0, memory.sample.log_mass
    for column in range(start, stop):
        event, out = read_event(pairs.table, guide.aim, model, column), results.values[:, column]
        for side in (ONE, TWO):
            results.status[column] |= e.read_evidence(
                pairs.table[:, column], side, detector, memory.evidence
            )
        lattice.start(memory.lattice, pairs.keys[column])
        done, count = 0, model.samples
        while True:
            for slot in range(done, count, WIDTH):
                _draw(event, model, detector, memory, slot)
            effective, error, _ = lattice.judge(memory.lattice, logs, logs[0], count)
            content = error <= model.precision or count >= model.patience
            if (content and effective >= max(_AIM * model.samples, _FEWEST)) or 2 * count > len(
                memory.lattice.weight
            ):
                break
            done, count = count, 2 * count
        out[OUT.ess], weights = effective, memory.lattice.weight[:count]
        results.status[column] |= conclude(
            event.pair,
            model,
            guide,
            column,
            memory.sample,
            weights,
            False,
            effective >= _FEWEST,
            out,
        )
        if detector.spin and effective > 0.0 and not model.mass_only:
            _summarise_spin(memory, weights, out)
    return count


class WholeTau(Sampler):
    def __init__(self, model: Model, detector: e.Detector) -> None:
        capacity = max(model.samples, model.patience, _CAPACITY)
        points, self.detector = lattice.allocate(capacity), detector
        super().__init__(model, points.weight)
        polarimeters = aligned(2, _AXES.count, capacity + 3 * WIDTH)
        self.memory = Memory(
            points, aligned(_NEUTRAL + 6, WIDTH), self.sample, polarimeters, e.blank_evidence()
        )

    def run(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> int:
        return int(
            whole_tau_kernel(pairs, guide, model, self.detector, self.memory, results, start, stop)
        )

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """With `spin`, each tau has three more rows: its polarimeter."""
        for taus, weights in super().points(pairs):
            h = self.memory.polarimeters[:, : _AXES.count * self.detector.spin, : len(weights)]
            yield np.concatenate([taus, h], axis=1), weights
