"""Whether each leg is an electron, a muon or a hadronic tau.

One channel for all pairs is applied by the fit's checks. A channel for each pair, or a type that
has to follow from the decay mode, comes as marked columns, which `with_types` turns into `pdgId`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._errors import advise, counted
from ..declared.inputs import ELECTRON, MUON, OVERRIDDEN, TAU, leg_ids
from ..numerics.lanes import Array
from ..physics.constants import ELECTRON_MASS, MUON_MASS

BY_MODE = "typeByMode"  # marks a leg whose type must follow from its decay mode
CHANNEL = "channelType"  # the |pdgId| that its pair's channel gives a leg
LIGHTEST_HADRON = 0.12  # GeV; between a muon and a pion
JET_MASS = 1.8  # GeV; above the tau's own
# Masses that tell a leg's type: within 5 % of a lepton's, or that of a tau's pions.
_LEPTON_MASS_MATCH, _RESONANCE_MASSES = 0.05, (0.3, JET_MASS)


def type_by_mass(masses: Array) -> Array:
    """The |pdgId| that masses in GeV show, and zero where they show none."""
    lepton = [abs(masses - m) < _LEPTON_MASS_MATCH * m for m in (ELECTRON_MASS, MUON_MASS)]
    hadron = (masses > _RESONANCE_MASSES[0]) & (masses < _RESONANCE_MASSES[1])
    return np.int8(ELECTRON) * lepton[0] + np.int8(MUON) * lepton[1] + np.int8(TAU) * hadron


def stated_types(pairs: Mapping[str, Array]) -> list[Array]:
    """Each leg's |pdgId| as the input stores it, and zero where that is none of the three."""
    size = len(next(iter(pairs.values())))
    ids = (abs(pairs.get(f"pdgId_{n}", np.zeros(size, np.float32))) for n in (1, 2))
    return [
        ((x == ELECTRON) | (x == MUON) | (x == TAU)) * np.fmin(x, TAU).astype("i1") for x in ids
    ]


def agree(stated: list[Array], first: int | Array, second: int | Array) -> Array:
    return ((stated[0] == first) | (stated[0] == 0)) & ((stated[1] == second) | (stated[1] == 0))


def fitted_types(stated: list[Array], channel: str | None) -> list[Array]:
    """As `checks.py` settles them."""
    if not channel:
        return stated
    first, second = leg_ids(channel)
    crossed = agree(stated, second, first) & ~agree(stated, first, second)
    return [np.where(crossed, second, first), np.where(crossed, first, second)]


def types_of(columns: Mapping[str, Array], channel: str | None) -> list[Array]:
    """Each leg's |pdgId| as it is fitted, and zero if it is unknown."""
    return fitted_types(stated_types(columns), channel)


def _by_channel(columns: dict[str, Array]) -> None:
    """As with one channel for all pairs, a `pdgId` can turn the legs round, but not overrule it."""
    one, two = (columns.pop(f"{CHANNEL}_{n}") for n in (1, 2))
    if "pdgId_1" in columns or "pdgId_2" in columns:
        stated = stated_types(columns)
        direct, crossed = agree(stated, one, two), agree(stated, two, one)
        columns[OVERRIDDEN.name] = (one > 0) & ~(direct | crossed)
        one, two = np.where(crossed & ~direct, (two, one), (one, two))
    columns["pdgId_1"], columns["pdgId_2"] = one, two


def _by_mode(columns: dict[str, Array], n: int) -> None:
    """A leg with a decay mode is a hadronic tau, unless the mode or the mass says otherwise."""
    size, mode = len(columns.pop(f"{BY_MODE}_{n}")), columns[f"decayMode_{n}"]
    mass = columns.get(f"m_{n}", np.full(size, np.nan))
    light = (type_by_mass(mass) % TAU > 0) & (mode == 0)
    unclear = light | (~(mode >= 0) & ~(mass > LIGHTEST_HADRON))
    columns[f"pdgId_{n}"] = np.where(unclear, 0, TAU).astype(np.float32)
    present = columns[f"pt_{n}"] > 0
    if count := np.count_nonzero(present & ~unclear & (mode == 0) & ~(mass > LIGHTEST_HADRON)):
        advise(
            f"in {counted(count, 'pair')}, leg {n} is taken for a hadronic tau, though a decayMode "
            "of 0 and no mass could be a lepton's; pass a channel, or give each leg a pdgId"
        )
    if count := np.count_nonzero(present & unclear):
        advise(
            f"{counted(count, 'pair')} cannot be fitted, because leg {n} has a decayMode but "
            "looks like no hadronic tau; pass a channel, or give each leg a pdgId"
        )


def with_types(columns: Mapping[str, Array]) -> dict[str, Array]:
    """With a `pdgId` in place of the columns `CHANNEL` and `BY_MODE`."""
    typed = dict(columns)
    if f"{CHANNEL}_1" in columns:
        _by_channel(typed)
    for n in (n for n in (1, 2) if f"{BY_MODE}_{n}" in columns):
        _by_mode(typed, n)
    return typed
