"""From raw numbers to checked and repaired pairs, in place and in compiled code.

The methods' kernels assume what is established here: finite values within their ranges, in GeV,
with MET in x and y, and the legs in canonical order.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._status import Status
from ..declared.inputs import ELECTRON, MAX_DECAY_MODE, MAX_ETA, MAX_PHI, MIN_PT, MUON, TAU
from ..inputs.placeholders import is_placeholder
from ..methods import rows as r
from ..methods.rows import IN, ONE, TWO
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import WIDTH, Array, Real, bits_of, load, store
from ..numerics.random import mix
from ..physics import visible_mass
from ..physics.constants import ELECTRON_MASS, MUON_MASS, PION_MASS, TAU_MASS
from ..physics.falling_kappa import falling_kappa

# Beyond these a value is a placeholder or a mistake; docs/outputs.md lists them.
_MAX_MET = 1e5
_MIN_VARIANCE, _MAX_VARIANCE, _MAX_CORRELATION2 = 1e-6, 1e10, 0.999999
_PLACEHOLDER_MASS = -99.0  # less negative masses come from rounding
# The range of a hadronic tau's mass that the authors' program allows, unless it is a lone pion.
_LIGHTEST_RESONANCE, _HEAVIEST_HADRON = 0.3, 1.5
_NO_HADRON = 0.1  # GeV; a lighter mass is not a pion's that was rounded, but one that is missing
_SAME_MASS = 1e-3  # GeV; a smaller repair is not reported

# What enters an event's random key, each with a constant of its own. Energy-scale and MET
# variations leave the directions alone, and so share the nominal random numbers. Changing a
# constant changes every sampled result.
_KEY_PARTS = ((IN.eta + ONE, 1), (IN.phi + ONE, 2), (IN.eta + TWO, 7), (IN.phi + TWO, 8))
_LEG_ORDER = (IN.kind, IN.eta, IN.phi, IN.pt, IN.m)  # first by what an energy scale leaves alone


class Rules(NamedTuple):
    """The settings that the checks need, as numbers."""

    channel: tuple[int, int]  # each leg's |pdgId|, or zeros to follow the input's
    kappas: Array  # by the product of the legs' |pdgId|
    falling_kappa: bool  # whether those are only where `falling_kappa` starts
    responses: Array  # the value of `IN.response` by decay mode, and last for an unknown mode
    prompt_side: int  # -1 for none
    weigh_taus: bool  # whether to use a hadronic tau's mass
    clamp_taus: bool  # even one that no tau can have
    max_pt: float
    per_gev: Array  # the units of each row; empty if all is in GeV
    resolution: float  # unless zero, it replaces the covariance; times an input for it, if given
    met_scale: float
    rows: int  # of the table
    seed: int  # scrambled into 32 bits


class Rescale(NamedTuple):
    """An energy-scale variation; by default none."""

    pdg_id: int = -1
    modes: int = -1  # a bit for each decay mode, and the next for an unknown one
    factor: float = 1.0
    # [side, event]; unless it is empty, it takes the place of `factor`.
    factors: Array = np.zeros((2, 0), np.float32)
    # [x or y, event]: the pT that the legs have gained already, which MET is to lose; or empty.
    gained: Array = np.zeros((2, 0))


@inline
def positive_definite(xx: Real, xy: Real, yy: Real) -> Real:
    """Takes arrays too."""
    usable = (xx > _MIN_VARIANCE) & (yy > _MIN_VARIANCE) & ~is_placeholder(xy)
    return usable & (xy * xy < _MAX_CORRELATION2 * xx * yy)


@inline
def _flag(reason: Status, condition: Any) -> int:
    return reason.value if condition else 0


@inline
def _known_id(pdg_id: float) -> int:
    size = abs(pdg_id)
    return int(size) if (size == ELECTRON) | (size == MUON) | (size == TAU) else 0


@inline
def _identify(event: Array, channel: tuple[int, int]) -> int:
    """Leave each leg's |pdgId| in the table, zero if it is unknown."""
    one, two = _known_id(event[IN.pdgId + ONE]), _known_id(event[IN.pdgId + TWO])
    first, second = channel
    direct = ((one == first) | (one == 0)) & ((two == second) | (two == 0))
    crossed = ((one == second) | (one == 0)) & ((two == first) | (two == 0))
    if first:
        one, two = (second, first) if crossed and not direct else (first, second)
    event[IN.pdgId + ONE], event[IN.pdgId + TWO] = one, two
    overridden = (first != 0) & ~(direct | crossed) | (event[IN.overridden] > 0)
    return _flag(Status.CHANNEL_OVERRIDDEN, overridden)


@inline
def _has_no_pair(event: Array) -> bool:
    """One object as both legs is no pair either; `inputs/momenta.py` counts those."""
    one_object = event[IN.pt + ONE] > 0
    for row in (IN.pt, IN.eta, IN.phi):
        one_object &= event[row + ONE] == event[row + TWO]
    return one_object | (event[IN.no_pair] > 0)


@inline
def _mode_index(mode: float) -> int:
    """The decay mode, or the number after the last if it is not one."""
    known = (mode >= 0) & (mode <= MAX_DECAY_MODE) & (mode == np.floor(mode))
    return int(mode) if known else MAX_DECAY_MODE + 1


@inline
def _rescale(event: Array, side: int, rescale: Rescale, column: int) -> complex:
    """Scale a leg's four-momentum if the variation names it, and return the gain in pT."""
    mode = _mode_index(event[IN.decayMode + side])
    if event[IN.pdgId + side] != rescale.pdg_id or not rescale.modes >> mode & 1:
        return 0j
    before, phi = event[IN.pt + side], np.float64(event[IN.phi + side])
    factor = rescale.factors[side, column] if rescale.factors.size else np.float32(rescale.factor)
    event[IN.pt + side] *= factor
    event[IN.m + side] *= factor
    gain = event[IN.pt + side] - before
    return complex(gain * math.cos(phi), gain * math.sin(phi))


@inline
def _check_direction(event: Array, side: int, rules: Rules) -> int:
    pt, eta, phi = event[IN.pt + side], event[IN.eta + side], event[IN.phi + side]
    event[IN.eta + side], event[IN.phi + side] = eta + 0.0, phi + 0.0  # -0.0 must hash like 0.0
    finite = math.isfinite(pt) & math.isfinite(eta) & math.isfinite(phi)
    outside = (pt < MIN_PT) | (pt > rules.max_pt) | (abs(eta) > MAX_ETA) | (abs(phi) > MAX_PHI)
    return _flag(Status.NOT_FINITE, not finite) | _flag(Status.OUT_OF_RANGE, outside)


@inline
def _check_kind(event: Array, side: int, given: Array, rules: Rules) -> int:
    """Set a leg's kind, response and mass, by the conventions of docs/physics.md."""
    pdg_id, mode = event[IN.pdgId + side], _mode_index(event[IN.decayMode + side])
    hadron, known = pdg_id == TAU, mode <= MAX_DECAY_MODE
    status = _flag(Status.UNKNOWN_LEG, pdg_id == 0)
    status |= _flag(Status.UNKNOWN_DECAY_MODE, hadron & ~known & given[IN.decayMode + side])
    kind, response = (r.HADRON, rules.responses[mode]) if hadron else (r.LEPTON, r.NO_RESPONSE)
    mass = PION_MASS if hadron else ELECTRON_MASS if pdg_id == ELECTRON else MUON_MASS
    resonance, measured = hadron & (mode != 0), event[IN.m + side]
    weighed = given[IN.m + side] & rules.weigh_taus
    if weighed:
        repaired = (measured < 0) | (measured > np.float32(_LIGHTEST_RESONANCE))
        if resonance:
            mass = min(max(measured, _LIGHTEST_RESONANCE if known else PION_MASS), _HEAVIEST_HADRON)
            repaired = abs(mass - measured) > _SAME_MASS
        status |= _flag(Status.NOT_FINITE, not math.isfinite(measured))
        status |= _flag(Status.OUT_OF_RANGE, hadron & (measured <= _PLACEHOLDER_MASS))
        status |= _flag(Status.MASS_REPAIRED, repaired)
        weighed = rules.clamp_taus or _NO_HADRON < measured < TAU_MASS
    if resonance and not weighed:
        kind, mass = r.UNWEIGHED_HADRON, visible_mass.MEAN
    if side == rules.prompt_side:
        kind, response = r.PROMPT, r.NO_RESPONSE
    event[IN.kind + side], event[IN.response + side], event[IN.m + side] = kind, response, mass
    return status


@inline
def _check_met(event: Array, given: Array, gain: complex) -> int:
    """MET loses what the legs gain in a variation, which keeps the recoil as it is."""
    x, y = np.float64(event[IN.metx]), np.float64(event[IN.mety])
    outside = is_placeholder(x) | is_placeholder(y)
    if not given[IN.metx]:
        size, phi = event[IN.met], np.float64(event[IN.metphi])
        outside = (size < 0) | (abs(phi) > MAX_PHI)
        x, y = size * math.cos(phi), size * math.sin(phi)
    event[IN.metx], event[IN.mety] = x - gain.real, y - gain.imag
    outside |= (abs(x) > _MAX_MET) | (abs(y) > _MAX_MET)
    finite = math.isfinite(x) & math.isfinite(y)
    return _flag(Status.NOT_FINITE, not finite) | _flag(Status.OUT_OF_RANGE, outside)


@inline
def _check_covariance(event: Array, given: Array, rules: Rules) -> int:
    if rules.resolution:
        variance = rules.resolution**2
        if given[IN.met_resolution]:
            variance *= event[IN.met_resolution] * abs(event[IN.met_resolution])
        elif given[IN.sumEt]:
            variance *= event[IN.sumEt]
        event[IN.metcov00], event[IN.metcov01], event[IN.metcov11] = variance, 0.0, variance
    elif given[IN.metcov10] & ~is_placeholder(event[IN.metcov01]):
        event[IN.metcov01] = 0.5 * (event[IN.metcov01] + event[IN.metcov10])
    xx, xy, yy = event[IN.metcov00], event[IN.metcov01], event[IN.metcov11]
    for row in (IN.metcov00, IN.metcov01, IN.metcov11):
        event[row] *= rules.met_scale**2
    if not math.isfinite(xx) & math.isfinite(xy) & math.isfinite(yy):
        return Status.NOT_FINITE.value
    usable = positive_definite(xx, xy, yy) & (max(xx, yy) * rules.met_scale**2 < _MAX_VARIANCE)
    return _flag(Status.BAD_COVARIANCE, not usable)


@inline
def _kappa(event: Array, rules: Rules) -> float:
    kappa = np.float64(rules.kappas[int(event[IN.pdgId + ONE] * event[IN.pdgId + TWO])])
    if not rules.falling_kappa:
        return float(kappa)
    x, y = np.float64(event[IN.metx]), np.float64(event[IN.mety])
    return falling_kappa(kappa, event[IN.pt + ONE] + event[IN.pt + TWO] + math.sqrt(x * x + y * y))


@inline
def _order_legs(event: Array) -> bool:
    """Returns whether they were swapped."""
    swap = False
    for row in _LEG_ORDER:
        if event[row + ONE] != event[row + TWO]:
            swap = event[row + ONE] > event[row + TWO]
            break
    if swap:
        for row in range(r.FIRST_LEG_ROW, min(len(event), r.AFTER_LEG_ROWS), 2):
            event[row + ONE], event[row + TWO] = event[row + TWO], event[row + ONE]
    return swap


@inline
def _to_gev(event: Array, per_gev: Array) -> None:
    for row in range(min(len(event), len(per_gev))):
        if not is_placeholder(event[row]):
            event[row] /= per_gev[row]


class Checked(NamedTuple):
    """All events, good or not. The table and the keys are padded to whole lanes."""

    table: Array
    keys: Array
    status: Array
    swapped: Array  # whether the canonical order of the legs differs from the input's


@Kernel
def check_kernel(checked: Checked, given: Array, rules: Rules, rescale: Rescale) -> None:
    """`checked.table` holds the raw inputs, and `given` says for each row whether it is one."""
    table = checked.table
    for column in range(len(checked.status)):
        event = table[:, column]
        no_pair = _has_no_pair(event)
        _to_gev(event, rules.per_gev)
        status, gain = _identify(event, rules.channel), 0j
        if rescale.gained.size:
            gain = complex(rescale.gained[0, column], rescale.gained[1, column])
        for side in (ONE, TWO):
            gain += _rescale(event, side, rescale, column)
            status |= _check_direction(event, side, rules) | _check_kind(event, side, given, rules)
        status |= _check_met(event, given, gain) | _check_covariance(event, given, rules)
        event[IN.kappa] = _kappa(event, rules)
        checked.status[column] = Status.NO_PAIR.value if no_pair else status
        checked.swapped[column] = _order_legs(event)
    for column in range(0, len(checked.status), WIDTH):
        store(checked.keys, column, rules.seed)
        for row, constant in _KEY_PARTS:
            key = load(checked.keys, column) ^ bits_of(load(table, (row, column)))
            store(checked.keys, column, mix(key) + constant)
