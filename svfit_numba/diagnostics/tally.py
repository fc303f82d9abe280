"""Running statistics of the fit's inputs: counts that add up over chunks, for `values.py`.

Comparing and counting take about a nanosecond a value, so every pair is looked at.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from .._status import FAILED, Status
from ..declared.four_body import JET, JET_SIDES, role_of
from ..declared.inputs import ELECTRON, MET_ROLES, MODE_INPUTS, MUON, POLAR, TAU, leg_ids
from ..engine.checks import positive_definite
from ..inputs.leg_types import (
    JET_MASS,
    LIGHTEST_HADRON,
    agree,
    fitted_types,
    stated_types,
    type_by_mass,
)
from ..inputs.momenta import one_object
from ..inputs.placeholders import is_placeholder
from ..inputs.settled import Inputs
from ..numerics.lanes import Array
from ..physics.constants import TAU_MASS
from ..settings.fit import Settings
from ..settings.quantities import per_event_resolution
from ..settings.variations import named
from .columns import ANGLE_LIMIT, conditions_of_columns
from .counting import Count, Key, Tally, counted_where
from .jets import conditions_of_jets
from .shifts import Nominal, tally_of_shift

_Conditions: TypeAlias = Iterator[tuple[Key, Array]]

MEV_FROM = 2500.0  # a typical leg's pT is far below this in GeV, and far above it in MeV
TEV_BELOW = 0.5
UNIT_GAP = 100.0  # no sample's typical MET is this many times above or below its legs' pT
SHARPEST_MET, WIDEST_MET = 1.0, 1000.0  # GeV per axis; no LHC detector is outside these
# GeV. Real resolutions stay below this even with TeV jets, and the square of the best is above it.
LIKE_A_VARIANCE = 90.0
_NO_MASS = 0.1  # GeV; no hadron is lighter than 0.14
_ROUNDED_FROM = 300.0  # GeV of pT; a lepton's mass from float32 components is then noise
_ETA_PLACEHOLDER = 50.0
_NEAR_THE_TAU_MASS = 0.01  # GeV; generators differ in the third digit
_COUNTER = 10  # a MET of whole numbers up to this counts objects
# Lengths in cm. A tau's impact parameter is about its c tau, which is 0.0087 cm, at any energy.
_LONG_IMPACT, _SHORT_IMPACT = 0.025, 0.0003
_LONG_FLIGHT = 0.025  # cm per GeV of visible momentum: five mean decay lengths


def _is_present(columns: Mapping[str, Array], n: int) -> Array:
    return (columns[role_of("pt", n)] > 0) & (abs(columns[role_of("eta", n)]) < _ETA_PLACEHOLDER)


def paired_rows(columns: Mapping[str, Array]) -> Array | slice:
    """Not the entries that have no pair, or placeholders."""
    paired = ~(one_object(columns) | columns.get("no_pair", False))
    for n in (1, 2):
        paired &= _is_present(columns, n)
    return slice(None) if paired.all() else np.flatnonzero(paired)


def in_gev(
    columns: Mapping[str, Array], rows: Array | slice, settings: Settings
) -> dict[str, Array]:
    pairs = {}
    for role, column in columns.items():
        values, per_gev = column[rows], settings.per_gev(role)
        if per_gev != 1:
            values = np.where(is_placeholder(values), np.float32(np.nan), values / per_gev)
        pairs[role] = values
    return pairs


def _without_met_placeholders(pairs: Mapping[str, Array]) -> Mapping[str, Array]:
    """Such a pair fails with a flag of its own. Its MET becomes NaN, which meets no condition."""
    if "met" in pairs:
        absent = is_placeholder(pairs["met"]) | (
            (pairs["met"] < 0) & (pairs["met"] == pairs["metphi"])
        )
    else:
        absent = is_placeholder(pairs["metx"]) | is_placeholder(pairs["mety"])
    if not absent.any():
        return pairs
    return {
        role: np.where(absent, np.nan, x) if role in MET_ROLES else x for role, x in pairs.items()
    }


def _without_absent_jets(pairs: Mapping[str, Array]) -> Mapping[str, Array]:
    """Their placeholders become NaN."""
    found = dict(pairs)
    for n in (n for n in JET_SIDES if role_of("pt", n) in pairs):
        present = _is_present(pairs, n)
        found |= {role_of(x, n): np.where(present, pairs[role_of(x, n)], np.nan) for x in POLAR}
    return found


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


def _identity(
    field: Callable[[str], Array | None], fitted: Array, pt: Array, modes_stored: bool
) -> _Conditions:
    hadron, mass, mode = fitted == TAU, field("m"), field("decayMode")
    yield Count.TAU, hadron
    if modes_stored:
        modeless = hadron if mode is None else hadron & ~(mode >= 0)
        yield (
            Count.NO_SIGN_OF_A_TAU,
            modeless if mass is None else modeless & ~(mass > LIGHTEST_HADRON),
        )
    if mode is not None:
        yield Count.HAS_A_MODE, hadron & (mode >= 0)
        yield Count.MODE_3_OR_4, hadron & ((mode == 3) | (mode == 4))
        yield Count.MODE_FROM_10, hadron & (mode >= 10)
        yield Count.NO_MODE, hadron & ~(mode >= 0)
    if mass is not None:
        shown, light = type_by_mass(mass), hadron & (abs(mass) < _NO_MASS)
        yield Count.TAU_LIKE_A_MUON, hadron & (shown == MUON)
        yield Count.TAU_LIKE_AN_ELECTRON, hadron & (shown == ELECTRON)
        yield (
            Count.LEPTON_LIKE_A_TAU,
            ~hadron & (fitted > 0) & (shown == TAU) & (pt < _ROUNDED_FROM),
        )
        yield Count.TAU_MASS, abs(mass - TAU_MASS) < _NEAR_THE_TAU_MASS
        yield Count.JET_MASS, hadron & (mass > JET_MASS)
        yield Count.NO_MASS, light & (shown != ELECTRON) & (True if mode is None else mode != 0)


def _lengths(
    field: Callable[[str], Array | None], pairs: Mapping[str, Array], p: Array
) -> _Conditions:
    impact = [x for axis in "xyz" if (x := field(f"IP{axis}")) is not None]
    if len(impact) == 3:
        size = np.sqrt(sum(x * x for x in impact))
        yield Count.IMPACT, size > 0
        yield Count.LONG_IMPACT, size > _LONG_IMPACT
        yield Count.SHORT_IMPACT, (size > 0) & (size < _SHORT_IMPACT)
    ends = [(field(f"SV{axis}"), pairs.get(f"pv_{axis}")) for axis in "xyz"]
    steps = [far - near for far, near in ends if far is not None and near is not None]
    if len(steps) == 3:
        variance = field("SVcov00")
        filled = field("SVx") != 0 if variance is None else variance > 0
        flight = np.sqrt(sum(step * step for step in steps)) * filled
        yield Count.FLIGHT, flight > 0
        yield Count.LONG_FLIGHT, flight > _LONG_FLIGHT * p


def _leg(pairs: Mapping[str, Array], n: int, fitted: Array, settings: Settings) -> _Conditions:
    def field(name: str) -> Array | None:
        return pairs.get(f"{name}_{n}")

    pt, eta = pairs[f"pt_{n}"], pairs[f"eta_{n}"]
    if n != settings.prompt_leg:
        yield from _identity(field, fitted, pt, "decayMode_1" in pairs or "decayMode_2" in pairs)
    shares = [x for item in MODE_INPUTS if (x := field(item.name)) is not None]
    if settings.spin and len(shares) == len(MODE_INPUTS):
        usable = (np.min(shares, axis=0) >= 0) & (np.sum(shares, axis=0) > 0)
        yield Count.OWN_MODES, (fitted == TAU) & usable
        yield Count.NO_OWN_MODES, (fitted == TAU) & ~usable
    if settings.vertices:
        yield from _lengths(field, pairs, pt * np.cosh(eta))


def _met(pairs: Mapping[str, Array], settings: Settings) -> _Conditions:
    size, legs = met_size(pairs), 0.5 * (pairs["pt_1"] + pairs["pt_2"])
    stored = size * np.float32(settings.per_gev("met"))
    yield Count.MET_VARIES, _changes(size[size == size])
    yield Count.PT_VARIES, _changes(legs)
    yield Count.MET_ZERO, size == 0
    yield Count.MET_COUNTS, (stored == np.rint(stored)) & (stored <= _COUNTER)
    yield Count.MET_TINY, (size > 0) & (size * UNIT_GAP < legs) & (size < SHARPEST_MET)
    yield Count.MET_HUGE, size > UNIT_GAP * legs
    if "met" in pairs:
        angle = abs(pairs["metphi"])
        yield Count.MET_NEGATIVE, (size < 0) & (angle > ANGLE_LIMIT) & (size != pairs["metphi"])
        yield Count.MET_LIKE_AN_ANGLE, (abs(stored) < ANGLE_LIMIT) & (pairs["metphi"] >= 0)
    else:
        y = pairs["mety"] * np.float32(settings.per_gev("mety"))
        yield (
            Count.MET_LIKE_POLAR,
            (pairs["metx"] >= 0) & (y > -ANGLE_LIMIT / 2) & (y < ANGLE_LIMIT),
        )
        yield Count.MET_OFF_THE_X_AXIS, abs(y) > 0.5
    if not isinstance(settings.met_scale, str):
        unscaled = met_variance(pairs, settings)
        variance = unscaled * np.float32(settings.met_scale**2)
        yield Count.MET_SHARP, (variance > 0) & (variance < SHARPEST_MET**2)
        yield Count.MET_BROAD, variance >= LIKE_A_VARIANCE**2
        yield Count.LIKE_A_VARIANCE, np.minimum(unscaled, variance) >= LIKE_A_VARIANCE**2
        yield Count.MET_WIDE, variance >= WIDEST_MET**2
    if settings.met_resolution is None:
        yield (
            Count.NO_COVARIANCE,
            (size == size) & ~positive_definite(*(pairs[f"metcov{i}"] for i in ("00", "01", "11"))),
        )


def _types(pairs: Mapping[str, Array], stated: list[Array], channel: str | None) -> _Conditions:
    overridden = pairs.get("overridden", False)
    if channel:
        first, second = leg_ids(channel)
        overridden = overridden | ~(agree(stated, first, second) | agree(stated, second, first))
    else:
        yield Count.UNKNOWN_TYPE, (stated[0] == 0) | (stated[1] == 0)
    yield Count.OVERRIDDEN, np.asarray(overridden)


def tally_of_rounding(inputs: Inputs, n: int, stored: Collection[str]) -> Tally:
    """`stored` are the fields that leg `n` came with. A mass from an energy can round to zero."""
    if "e" not in stored or "m" in stored:
        return Tally()
    pt, mass = (inputs.nominal[f"{field}_{n}"] for field in ("pt", "m"))
    return counted_where([((Count.ROUNDED_TO_ZERO, n), (pt > 0) & (mass == 0))])


def tally_of_units(stored: Array) -> Tally:
    """Of transverse momenta in the input's own units."""
    conditions = (
        (Count.OBJECTS, stored > 0),
        (Count.LIKE_TEV, (stored > 0) & (stored < TEV_BELOW)),
        (Count.LIKE_MEV, stored > MEV_FROM),
        (Count.FAR_ABOVE_GEV, stored > 2 * MEV_FROM),
    )
    return counted_where(conditions)


@np.errstate(all="ignore")
def tally_of(inputs: Inputs, settings: Settings, units: bool = True) -> Tally:
    """`units`: whether the legs' pT stand for those of all objects."""
    rows = paired_rows(stored := inputs.uncorrected or inputs.nominal)
    pairs = in_gev(stored, rows, settings)
    tally, stated = Tally({Count.PAIRS: len(pairs["pt_1"])}), stated_types(pairs)
    tally[Count.PRESENT] = inputs.size - int(np.count_nonzero(inputs.nominal.get("no_pair", False)))
    tally[Count.ONE_OBJECT] = int(np.count_nonzero(one_object(inputs.nominal)))
    measured = _without_met_placeholders(pairs)
    tally.update(counted_where(_met(measured, settings)))
    tally.update(counted_where(conditions_of_columns(_without_absent_jets(measured))))
    tally.update(counted_where(_types(pairs, stated, settings.channel)))
    tally.update((Count.OTHERWISE_IN_ROOT, text) for text in inputs.warnings)
    types = fitted_types(stated, settings.channel)
    of_jets = [np.full(len(pairs["pt_1"]), JET)] * 2 if settings.jets else []
    tally.update(counted_where(conditions_of_jets(pairs)) if settings.jets else ())
    corrected = in_gev(inputs.nominal, rows, settings) if inputs.uncorrected else pairs
    nominal = Nominal(corrected, types + of_jets, lambda: met_variance(pairs, settings))
    for variation in (*named(settings.corrections), *settings.variations):
        own = in_gev(inputs.replaced[variation["name"]], rows, settings)
        tally.update(tally_of_shift(variation, nominal, own, settings))
    for n, fitted in enumerate(types, 1):
        tally.update(counted_where(((key, n), x) for key, x in _leg(pairs, n, fitted, settings)))
        if units:
            tally.update(tally_of_units(pairs[f"pt_{n}"] * np.float32(settings.per_gev("pt_1"))))
    return tally


def tally_of_fits(status: Array) -> Tally:
    valid = status & FAILED == 0
    strained = valid & (status & Status.MET_INCOMPATIBLE.value != 0)
    return counted_where(((Count.VALID, valid), (Count.MET_INCOMPATIBLE, strained)))
