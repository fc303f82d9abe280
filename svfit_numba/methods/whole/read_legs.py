"""Check a leg's pions, and find the probabilities of the true decay modes behind them.

This runs once for each leg, on plain numbers and not on lanes. An input that cannot be used is left
out of the fit, and the event is flagged.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from ..._status import Status
from ...numerics.jit import inline, routine
from ...numerics.lanes import Array
from ...physics.constants import PION_MASS
from ...physics.vectors import dot, plus, unit
from .. import rows as r
from ..rows import IN, ONE, TWO
from . import evidence as e
from .evidence import LEG, Detector, Evidence, get, momentum, put
from .read_vertices import read_decay_vertex, read_impact

_Shares: TypeAlias = tuple[float, float, float, float]  # of the true modes 0, 1, 2 and 10
_PION_ROWS = (
    (IN.pion1_pt, IN.pion1_eta, IN.pion1_phi),
    (IN.pion2_pt, IN.pion2_eta, IN.pion2_phi),
    (IN.pion3_pt, IN.pion3_eta, IN.pion3_phi),
)
# Pions are accepted if their sum matches the leg within this factor in pT and this angle in rad,
# and if its mass in GeV is below the last number.
_MAX_PT_RATIO, _MAX_ANGLE, _HEAVIEST = 1.5, 0.1, 1.7
# A polarimeter vector that is built from incomplete pions is right only in part. On average the
# true vector is LOST times it if a rho's neutral pion was lost, and MERGED times it if an a1's two
# neutral pions were seen as one. scripts/mode_migration.py gives 0.3 to 0.4 and 0.4 to 0.6,
# depending on the detector.
LOST, MERGED = 0.35, 0.5


@routine
def _read_pions(event: Array, side: int, mode: float, evidence: Evidence) -> int:
    """Copy a leg's pions into `evidence`, and return the kind of decay.

    That is `e.SUM` if the pions do not match the leg or its decay mode. The direction of the
    leading charged pion, if there is one, is stored as the leg's track.
    """
    pions, count, summed, energy, hardest = evidence.pions[side], 0, (0.0, 0.0, 0.0), 0.0, 0.0
    for i in range(len(_PION_ROWS)):
        for j in range(len(_PION_ROWS[i])):
            pions[i, j] = event[_PION_ROWS[i][j] + side]
        pt, eta, phi = get(pions[i])
        if count == i and pt > 0.0 and abs(eta) < 10.0 and abs(phi) < 7.0:
            p = momentum(pt, eta, phi)
            count, summed = count + 1, plus(summed, p, 1.0)
            energy += math.sqrt(dot(p, p) + PION_MASS**2)
            if pt > hardest and (i == 0 or mode >= 10):
                hardest = pt
                put(evidence.track[side], unit(p))
    leg = momentum(
        np.float64(event[IN.pt + side]),
        np.float64(event[IN.eta + side]),
        np.float64(event[IN.phi + side]),
    )
    ratio = event[IN.pt + side] / math.hypot(summed[0], summed[1])
    near = dot(unit(leg), unit(summed)) > math.cos(_MAX_ANGLE)
    if mode == 11 and count == 3 and near:  # the neutral pion is not among them
        return e.TRACKS_ONLY
    if (
        not (near and 1.0 / _MAX_PT_RATIO < ratio < _MAX_PT_RATIO)
        or (energy**2 - dot(summed, summed)) * ratio**2 > _HEAVIEST**2
    ):
        return e.SUM
    for i in range(count):
        pions[i, 0] *= ratio
    if count == 2:
        return e.RHO if mode == 1 else e.RHO_LIKE if mode == 2 else e.SUM
    return (
        e.SUM if count < 3 else e.A1_NEUTRAL if mode == 2 else e.A1_CHARGED if mode == 10 else e.SUM
    )


@inline
def _true_modes(event: Array, side: int, mode: float, detector: Detector) -> _Shares:
    """The probabilities of the true decay modes 0, 1, 2 and 10.

    They are the tau's own if the input has them, and otherwise the purities of its reconstructed
    mode.
    """
    own = (
        np.float64(event[IN.probDM0 + side]),
        np.float64(event[IN.probDM1 + side]),
        np.float64(event[IN.probDM2 + side]),
        np.float64(event[IN.probDM10 + side]),
        np.float64(event[IN.probDM11 + side]),
    )
    total = sum(own)
    if min(own) >= 0.0 and 0.0 < total < math.inf:  # NanoAOD has -1 where it has none
        return own[0] / total, own[1] / total, own[2] / total, own[3] / total
    row = detector.purity[int(mode)]
    return row[0], row[1], row[2], row[3]


@inline
def _mix(shares: _Shares, leg: Array) -> None:
    """Set the weights of the pion, rho and a1 polarimeter vectors from the true modes' `shares`.

    A true mode with another number of tracks, or with four pions, contributes nothing. The
    likelihood remains that of the reconstructed mode, so the shares do not change the fitted mass.
    """
    (pion, rho, a1_neutral, a1_charged), decay = shares, leg[LEG.decay]
    leg[LEG.as_pion], leg[LEG.as_rho], leg[LEG.as_a1] = pion, rho, a1_neutral
    if decay == e.PION:
        leg[LEG.as_pion] += LOST * (rho + MERGED * a1_neutral)
    elif decay in (e.RHO, e.RHO_LIKE):
        leg[LEG.as_rho] += MERGED * a1_neutral
    elif decay == e.A1_CHARGED:
        leg[LEG.as_pion], leg[LEG.as_rho], leg[LEG.as_a1] = 0.0, 0.0, a1_charged


@routine
def read_evidence(event: Array, side: int, detector: Detector, evidence: Evidence) -> int:
    """Fill one leg's part of `evidence`, and return its status flags."""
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
    put(
        evidence.track[side],
        unit(momentum(1.0, np.float64(event[IN.eta + side]), np.float64(event[IN.phi + side]))),
    )
    several = kind >= r.HADRON and mode != 0
    decay = (
        _read_pions(event, side, mode, evidence)
        if several
        else e.PION
        if kind == r.HADRON
        else e.SUM
    )
    tracked, pt = not several or decay != e.SUM, np.float64(event[IN.pt + side])
    if several and tracked:
        pt = max(evidence.pions[side, 0, 0], evidence.pions[side, 1, 0] * (mode >= 10))
    leg[LEG.decay] = e.SUM if decay == e.TRACKS_ONLY else decay
    if decay not in (e.SUM, e.TRACKS_ONLY):
        _mix(_true_modes(event, side, mode, detector), leg)
    if not tracked and (detector.spin or math.isfinite(event[IN.pion1_pt + side])):
        status |= Status.PRODUCTS_IGNORED.value
    if detector.vertices and kind != r.PROMPT:
        three_prongs = several and mode >= 10
        if three_prongs and read_decay_vertex(event, side, detector.sv_resolution, evidence):
            leg[LEG.dimensions] = 3
        elif tracked and read_impact(event, side, pt, detector.ip_resolution, evidence):
            leg[LEG.dimensions] = 2
        if leg[LEG.dimensions] != (3 if three_prongs else 2):
            status |= Status.VERTEX_IGNORED.value
    return status
