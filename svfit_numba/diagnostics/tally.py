"""Running statistics of the fit's inputs: counts that add up over chunks, for `findings.py`.

Each is a count of pairs, or for a key that ends in a leg's number, of that leg. Comparing and
counting take about a nanosecond a value, so every pair is looked at.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from .._status import FAILED, Status
from ..declared.inputs import ELECTRON, MODE_INPUTS, MUON, TAU, leg_ids
from ..engine.checks import is_placeholder, positive_definite
from ..numerics.lanes import Array
from ..physics.constants import ELECTRON_MASS, MUON_MASS
from ..settings.fit import Settings
from ..settings.quantities import per_event_resolution

Tally: TypeAlias = collections.Counter[str]
_Conditions: TypeAlias = Iterator[tuple[str, Array]]

MEV_FROM = 2500.0  # a typical leg's pT is far below this in GeV, and far above it in MeV
TEV_BELOW = 0.5
UNIT_GAP = 100.0  # no sample's typical MET is this many times above or below its legs' pT
SHARPEST_MET, WIDEST_MET = 1.0, 1000.0  # GeV per axis; no LHC detector is outside these
JET_MASS = 1.8  # GeV; above the tau's own
# Masses that tell a leg's type: within 5 % of a lepton's, or that of a tau's pions.
_LEPTON_MASS_MATCH, _RESONANCE_MASSES = 0.05, (0.3, JET_MASS)
_NO_MASS = 0.1  # GeV; no hadron is lighter than 0.14
_ROUNDED_FROM = 300.0  # GeV of pT; a lepton's mass from float32 components is then noise
_ANGLE_LIMIT, _ETA_PLACEHOLDER = 6.3, 50.0
_TRACKER = 2.7  # the largest |eta| of a tau or lepton at ATLAS and CMS
_COUNTER = 10  # a MET of whole numbers up to this counts objects
# Lengths in cm. A tau's impact parameter is about its c tau, which is 0.0087 cm, at any energy.
_LONG_IMPACT, _SHORT_IMPACT = 0.025, 0.0003
_LONG_FLIGHT = 0.025  # cm per GeV of visible momentum: five mean decay lengths
# Roles that hold the same number only if one was filled from the other by mistake.
COPIES = (("eta_1", "eta_2"), ("phi_1", "phi_2"), ("phi_1", "metphi"), ("phi_2", "metphi"))


def type_by_mass(masses: Array) -> Array:
    """The |pdgId| that masses in GeV show, and zero where they show none."""
    lepton = [abs(masses - m) < _LEPTON_MASS_MATCH * m for m in (ELECTRON_MASS, MUON_MASS)]
    hadron = (masses > _RESONANCE_MASSES[0]) & (masses < _RESONANCE_MASSES[1])
    return np.int8(ELECTRON) * lepton[0] + np.int8(MUON) * lepton[1] + np.int8(TAU) * hadron


def pairs_in_gev(columns: Mapping[str, Array], settings: Settings) -> dict[str, Array]:
    """Without the entries that have no pair, or placeholders."""
    paired = ~columns["no_pair"] if "no_pair" in columns else np.ones(len(columns["pt_1"]), bool)
    for n in (1, 2):
        paired = paired & (columns[f"pt_{n}"] > 0) & (abs(columns[f"eta_{n}"]) < _ETA_PLACEHOLDER)
    rows = slice(None) if paired.all() else np.flatnonzero(paired)
    pairs = {}
    for role, column in columns.items():
        values, per_gev = column[rows], settings.per_gev(role)
        if per_gev != 1:
            values = np.where(is_placeholder(values), np.float32(np.nan), values / per_gev)
        pairs[role] = values
    return pairs


def stated_types(pairs: Mapping[str, Array]) -> list[Array]:
    """Each leg's |pdgId| by the input's own word, and zero where that names no type."""
    ids = (abs(pairs.get(f"pdgId_{n}", np.zeros_like(pairs["pt_1"]))) for n in (1, 2))
    return [
        ((x == ELECTRON) | (x == MUON) | (x == TAU)) * np.fmin(x, TAU).astype("i1") for x in ids
    ]


def _agree(stated: list[Array], first: int, second: int) -> Array:
    return ((stated[0] == first) | (stated[0] == 0)) & ((stated[1] == second) | (stated[1] == 0))


def fitted_types(stated: list[Array], channel: str | None) -> list[Array]:
    """As `checks.py` settles them."""
    if not channel:
        return stated
    first, second = leg_ids(channel)
    crossed = _agree(stated, second, first) & ~_agree(stated, first, second)
    return [np.where(crossed, second, first), np.where(crossed, first, second)]


def met_size(pairs: Mapping[str, Array]) -> Array:
    return pairs["met"] if "met" in pairs else np.sqrt(pairs["metx"] ** 2 + pairs["mety"] ** 2)


def met_variance(pairs: Mapping[str, Array], settings: Settings) -> Array:
    """Per axis, before `met_scale`."""
    given = settings.met_resolution
    if given is None:
        return 0.5 * (pairs["metcov00"] + pairs["metcov11"])
    if not isinstance(given, str):
        return np.full_like(pairs["pt_1"], given**2)
    role, factor, _ = per_event_resolution(given)
    return factor**2 * (pairs[role] if role == "sumEt" else pairs[role] ** 2)


def _changes(values: Array) -> Array:
    return values[1:] != values[:-1]


def _directions(eta: Array, phi: Array) -> _Conditions:
    yield "eta varies", _changes(eta)
    yield "eta is phi", eta == phi
    yield "eta like theta", (eta > 0) & (eta < math.pi)
    yield "beyond the tracker", abs(eta) > _TRACKER
    yield "phi like eta", abs(phi) < _TRACKER
    yield "degrees", (abs(phi) > _ANGLE_LIMIT) & (abs(phi) <= 360)


def _identity(field: Callable[[str], Array | None], fitted: Array, pt: Array) -> _Conditions:
    hadron, mass, mode = fitted == TAU, field("m"), field("decayMode")
    yield "tau", hadron
    if mode is not None:
        yield "mode 3 or 4", hadron & ((mode == 3) | (mode == 4))
        yield "mode from 10", hadron & (mode >= 10)
        yield "no mode", hadron & ~(mode >= 0)
    if mass is not None:
        shown, light = type_by_mass(mass), hadron & (abs(mass) < _NO_MASS)
        yield "tau like a muon", hadron & (shown == MUON)
        yield "tau like an electron", hadron & (shown == ELECTRON)
        yield "lepton like a tau", ~hadron & (fitted > 0) & (shown == TAU) & (pt < _ROUNDED_FROM)
        yield "jet mass", hadron & (mass > JET_MASS)
        yield "no mass", light & (shown != ELECTRON) & (True if mode is None else mode != 0)


def _lengths(
    field: Callable[[str], Array | None], pairs: Mapping[str, Array], p: Array
) -> _Conditions:
    impact = [x for axis in "xyz" if (x := field(f"IP{axis}")) is not None]
    if len(impact) == 3:
        size = np.sqrt(sum(x * x for x in impact))
        yield "impact", size > 0
        yield "long impact", size > _LONG_IMPACT
        yield "short impact", (size > 0) & (size < _SHORT_IMPACT)
    ends = [(field(f"SV{axis}"), pairs.get(f"pv_{axis}")) for axis in "xyz"]
    steps = [far - near for far, near in ends if far is not None and near is not None]
    if len(steps) == 3:
        variance = field("SVcov00")
        filled = field("SVx") != 0 if variance is None else variance > 0
        flight = np.sqrt(sum(step * step for step in steps)) * filled
        yield "flight", flight > 0
        yield "long flight", flight > _LONG_FLIGHT * p


def _leg(pairs: Mapping[str, Array], n: int, fitted: Array, settings: Settings) -> _Conditions:
    def field(name: str) -> Array | None:
        return pairs.get(f"{name}_{n}")

    pt, eta = pairs[f"pt_{n}"], pairs[f"eta_{n}"]
    yield from _directions(eta, pairs[f"phi_{n}"])
    if n != settings.prompt_leg:
        yield from _identity(field, fitted, pt)
    shares = [x for item in MODE_INPUTS if (x := field(item.name)) is not None]
    if settings.spin and len(shares) == len(MODE_INPUTS):
        usable = (np.min(shares, axis=0) >= 0) & (np.sum(shares, axis=0) > 0)
        yield "own modes", (fitted == TAU) & usable
        yield "no own modes", (fitted == TAU) & ~usable
    if settings.vertices:
        yield from _lengths(field, pairs, pt * np.cosh(eta))


def _met(pairs: Mapping[str, Array], settings: Settings) -> _Conditions:
    size, legs = met_size(pairs), 0.5 * (pairs["pt_1"] + pairs["pt_2"])
    stored = size * np.float32(settings.per_gev("met"))
    yield "MET varies", _changes(size)
    yield "pT varies", _changes(legs)
    yield "MET zero", size == 0
    yield "MET counts", (stored == np.rint(stored)) & (stored <= _COUNTER)
    yield "MET tiny", (size > 0) & (size * UNIT_GAP < legs) & (size < SHARPEST_MET)
    yield "MET huge", size > UNIT_GAP * legs
    if "met" in pairs:
        angle = abs(pairs["metphi"])
        yield "MET negative", (size < 0) & (angle > _ANGLE_LIMIT) & (size != pairs["metphi"])
        yield "MET like an angle", (abs(stored) < _ANGLE_LIMIT) & (pairs["metphi"] >= 0)
        yield "MET degrees", (size >= 0) & (angle > _ANGLE_LIMIT) & (angle <= 360)
    else:
        y = pairs["mety"] * np.float32(settings.per_gev("mety"))
        yield "MET like polar", (pairs["metx"] >= 0) & (y > -_ANGLE_LIMIT / 2) & (y < _ANGLE_LIMIT)
        yield "MET off the x axis", abs(y) > 0.5
    if not isinstance(settings.met_scale, str):
        variance = met_variance(pairs, settings) * np.float32(settings.met_scale**2)
        yield "MET sharp", (variance > 0) & (variance < SHARPEST_MET**2)
        yield "MET wide", variance >= WIDEST_MET**2
    if settings.met_resolution is None:
        yield (
            "no covariance",
            ~positive_definite(*(pairs[f"metcov{i}"] for i in ("00", "01", "11"))),
        )


def _copies(pairs: Mapping[str, Array]) -> _Conditions:
    for one, other in COPIES:
        if other in pairs:
            yield f"{one} is {other}", pairs[one] == pairs[other]


def _types(stated: list[Array], channel: str | None) -> _Conditions:
    if channel:
        first, second = leg_ids(channel)
        yield "overridden", ~(_agree(stated, first, second) | _agree(stated, second, first))
    else:
        yield "unknown type", (stated[0] == 0) | (stated[1] == 0)


def _counted(conditions: _Conditions, suffix: str = "") -> Tally:
    return collections.Counter({key + suffix: int(np.count_nonzero(x)) for key, x in conditions})


def tally_of_units(stored: Array) -> Tally:
    """Of transverse momenta in the input's own units."""
    conditions = (
        ("objects", stored > 0),
        ("like TeV", (stored > 0) & (stored < TEV_BELOW)),
        ("like MeV", stored > MEV_FROM),
        ("far above the LHC's reach in GeV", stored > 2 * MEV_FROM),
    )
    return _counted(iter(conditions))


@np.errstate(all="ignore")
def tally_of(columns: Mapping[str, Array], settings: Settings, units: bool = True) -> Tally:
    """`units`: whether the legs' pT stand for those of all objects."""
    pairs = pairs_in_gev(columns, settings)
    tally, stated = collections.Counter(pairs=len(pairs["pt_1"])), stated_types(pairs)
    tally.update(_counted(_met(pairs, settings)))
    tally.update(_counted(_copies(pairs)))
    tally.update(_counted(_types(stated, settings.channel)))
    for n, fitted in enumerate(fitted_types(stated, settings.channel), 1):
        tally.update(_counted(_leg(pairs, n, fitted, settings), f" {n}"))
        if units:
            tally.update(tally_of_units(pairs[f"pt_{n}"] * np.float32(settings.per_gev("pt_1"))))
    return tally


def tally_of_fits(status: Array) -> Tally:
    valid = status & FAILED == 0
    strained = valid & (status & Status.MET_INCOMPATIBLE.value != 0)
    return _counted(iter((("valid", valid), ("MET incompatible", strained))))
