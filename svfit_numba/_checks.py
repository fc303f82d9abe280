"""From columns of numbers to checked, repaired pairs.

Columns are float32 arrays named as in the CMS sync ntuples. Checks happen here and
not in the kernels, which assume finite input.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ._settings import ELECTRON, MAX_DECAY_MODE, MUON, TAU, Settings, leg_ids
from ._status import Status
from .methods import tables as t
from .numerics.lanes import Array
from .numerics.random import mix
from .physics import visible_mass
from .physics.constants import ELECTRON_MASS, MUON_MASS, PION_MASS
from .physics.transfer import Shape

Columns: TypeAlias = Mapping[str, Array]
_T = TypeVar("_T")

_MIN_PT, _MAX_ETA, _MAX_PHI, _MAX_MET = 0.5, 8.0, 2 * math.pi + 1e-3, 1e5
_MIN_VARIANCE, _MAX_VARIANCE = 1e-6, 1e10
_LIGHTEST_RESONANCE, _HEAVIEST_HADRON = 0.3, 1.5
_ALTERNATIVES = {"met": ("metx", "mety"), "metx": ("met", "metphi"), "metcov01": ("metcov10",)}
_SENTINELS = (-999.0, -9999.0, -99999.0)


class Checked(NamedTuple):
    """All events, good or not."""

    table: Array  # as in `Pairs`, unpadded
    status: Array
    swapped: Array  # whether the canonical order of the legs differs from the input's


def _flag(status: Array, reason: Status, where: Array) -> None:
    if where.any():
        status[where] |= int(reason)


def _is_sentinel(values: Array) -> Array:
    return (values == _SENTINELS[0]) | (values == _SENTINELS[1]) | (values == _SENTINELS[2])


def identify(columns: Columns, channel: str | None) -> tuple[Array, Array, Array]:
    """Each leg's |pdgId|, zero if unknown, and where the channel contradicts the input's own."""
    size = len(columns["pt_1"])
    one, two = (abs(columns.get(f"pdgId_{n}", np.zeros(size, np.float32))) for n in (1, 2))
    one, two = (i * ((i == ELECTRON) | (i == MUON) | (i == TAU)) for i in np.nan_to_num([one, two]))
    if channel is None:
        return one, two, np.zeros(size, bool)
    first, second = map(np.float32, leg_ids(channel))
    direct = ((one == first) | (one == 0)) & ((two == second) | (two == 0))
    crossed = ((one == second) | (one == 0)) & ((two == first) | (two == 0)) & ~direct
    return np.where(crossed, second, first), np.where(crossed, first, second), ~(direct | crossed)


def _leg(
    columns: Columns, n: int, pdg_id: Array, settings: Settings, rows: Array, status: Array
) -> None:
    pt, eta, phi = (columns[f"{name}_{n}"] for name in ("pt", "eta", "phi"))
    _flag(status, Status.NOT_FINITE, ~(np.isfinite(pt) & np.isfinite(eta) & np.isfinite(phi)))
    impossible = (pt < _MIN_PT) | (pt > 0.5 * max(settings.sqrt_s, 14000.0))
    _flag(status, Status.OUT_OF_RANGE, impossible | (abs(eta) > _MAX_ETA) | (abs(phi) > _MAX_PHI))
    _flag(status, Status.UNKNOWN_LEG, pdg_id == 0)
    rows[t.PT], rows[t.ETA], rows[t.PHI] = pt, eta + 0.0, phi + 0.0  # -0.0 must hash like 0.0

    hadron = pdg_id == TAU
    mode = columns.get(f"decayMode_{n}", np.full(len(pt), -1, np.float32))
    known = (mode >= 0) & (mode <= MAX_DECAY_MODE) & (mode == np.floor(mode))
    if f"decayMode_{n}" in columns:
        _flag(status, Status.UNKNOWN_DECAY_MODE, hadron & ~known)
    fixed = np.where(hadron, np.float32(PION_MASS), np.float32(MUON_MASS))
    fixed[pdg_id == ELECTRON] = ELECTRON_MASS
    free = hadron & (mode != 0)
    rows[t.KIND] = hadron * np.float32(t.HADRON - t.LEPTON) + t.LEPTON
    if f"m_{n}" in columns and settings.tau_mass == "measured":
        given = columns[f"m_{n}"]
        lightest = np.where(known, np.float32(_LIGHTEST_RESONANCE), np.float32(PION_MASS))
        rows[t.MASS] = np.where(
            free, np.minimum(np.maximum(given, lightest), _HEAVIEST_HADRON), fixed
        )
        _flag(status, Status.NOT_FINITE, ~np.isfinite(given))
        _flag(status, Status.OUT_OF_RANGE, hadron & (given <= -99))
        odd = (given < 0) | (given > _LIGHTEST_RESONANCE)
        _flag(status, Status.MASS_REPAIRED, np.where(free, abs(rows[t.MASS] - given) > 1e-3, odd))
    else:
        rows[t.MASS] = np.where(free, visible_mass.MEAN, fixed)
        rows[t.KIND, free] = t.UNWEIGHED_HADRON

    rows[t.RESPONSE] = t.NO_RESPONSE
    shapes = sorted(enumerate(settings.transfer_function), key=lambda item: item[1] != "default")
    for index, name in shapes:
        chosen = hadron if name == "default" else hadron & (mode == int(name))
        rows[t.RESPONSE, chosen] = index * len(Shape._fields)
    if settings.prompt_leg == n:
        rows[t.KIND], rows[t.RESPONSE] = t.PROMPT, t.NO_RESPONSE


def _met(columns: Columns, table: Array, status: Array) -> None:
    if "metx" not in columns:
        met, phi = columns["met"], columns["metphi"].astype(float)
        _flag(status, Status.OUT_OF_RANGE, (met < 0) | (abs(phi) > _MAX_PHI))
        x, y = met * np.cos(phi), met * np.sin(phi)
    else:
        x, y = columns["metx"], columns["mety"]
        _flag(status, Status.OUT_OF_RANGE, _is_sentinel(x) | _is_sentinel(y))
    _flag(status, Status.NOT_FINITE, ~(np.isfinite(x) & np.isfinite(y)))
    _flag(status, Status.OUT_OF_RANGE, (abs(x) > _MAX_MET) | (abs(y) > _MAX_MET))
    table[t.MET_X], table[t.MET_Y] = x + columns.get("shift_x", 0), y + columns.get("shift_y", 0)


def positive_definite(xx: Array, xy: Array, yy: Array) -> Array:
    usable = (xx > _MIN_VARIANCE) & (yy > _MIN_VARIANCE) & ~_is_sentinel(xy)
    return usable & (xy * xy < 0.999999 * xx * yy)


def _covariance(columns: Columns, resolution: float | None, table: Array, status: Array) -> None:
    if resolution is not None:
        table[t.COV_XX], table[t.COV_XY], table[t.COV_YY] = resolution**2, 0, resolution**2
        return
    xx, xy, yy = columns["metcov00"], columns["metcov01"], columns["metcov11"]
    if "metcov10" in columns:
        xy = np.where(_is_sentinel(xy), xy, 0.5 * (xy + columns["metcov10"]))
    finite = np.isfinite(xx) & np.isfinite(xy) & np.isfinite(yy)
    _flag(status, Status.NOT_FINITE, ~finite)
    usable = positive_definite(xx, xy, yy) & (np.maximum(xx, yy) < _MAX_VARIANCE)
    _flag(status, Status.BAD_COVARIANCE, finite & ~usable)
    table[t.COV_XX], table[t.COV_XY], table[t.COV_YY] = xx, xy, yy


def _order_legs(table: Array) -> Array:
    """Sort the legs by what an energy scale leaves alone, and return where they were swapped."""
    swapped, tied = np.zeros(table.shape[1], bool), np.ones(table.shape[1], bool)
    for row in (t.KIND, t.ETA, t.PHI, t.PT, t.MASS):
        swapped |= tied & (table[row] > table[t.LEG_ROWS + row])
        tied &= table[row] == table[t.LEG_ROWS + row]
    exchange(table[: t.LEG_ROWS], table[t.LEG_ROWS : 2 * t.LEG_ROWS], swapped)
    return swapped


def exchange(one: Array, other: Array, where: Array) -> None:
    """Swap columns of two float32 blocks in place; bit masks are much faster than `np.where`."""
    one, other = one.view(np.int32), other.view(np.int32)
    difference = (one ^ other) & -where.astype(np.int32)
    one ^= difference
    other ^= difference


def superseded(old: Mapping[str, _T], new: Mapping[str, _T]) -> dict[str, _T]:
    """`old` updated with `new`, by role, without what then describes the same thing twice."""
    stale = {role for key in new for role in _ALTERNATIVES.get(key, ())}
    return {role: value for role, value in old.items() if role not in stale} | dict(new)


def in_gev(columns: Columns, units: str) -> Columns:
    if units == "GeV":
        return columns
    converted = dict(columns)
    for role, values in columns.items():
        if role.startswith(("pt_", "m_", "met")) and role != "metphi":
            divisor = np.float32(1e6 if role.startswith("metcov") else 1e3)
            converted[role] = np.where(_is_sentinel(values), values, values / divisor)
    return converted


@np.errstate(all="ignore")
def check(columns: Columns, settings: Settings) -> Checked:
    size = len(columns["pt_1"])
    table, status = np.empty((t.PAIR_ROWS, size), np.float32), np.zeros(size, np.int32)
    one, two, contradicted = identify(columns, settings.channel)
    _flag(status, Status.CHANNEL_OVERRIDDEN, contradicted)
    _leg(columns, 1, one, settings, table, status)
    _leg(columns, 2, two, settings, table[t.LEG_ROWS :], status)
    _met(columns, table, status)
    _covariance(columns, settings.met_resolution, table, status)
    kappas = np.zeros(TAU * TAU + 1, np.float32)
    if settings.prior == "kappa":
        for channel, kappa in settings.kappa.items():
            kappas[math.prod(leg_ids(channel))] = kappa
    table[t.KAPPA] = kappas[(one * two).astype(np.intp)]
    if "no_pair" in columns:
        status[columns["no_pair"] > 0] = Status.NO_PAIR
    return Checked(table, status, _order_legs(table))


def random_keys(table: Array, seed: int) -> Array:
    """From the legs' directions alone, so that energy-scale and MET variations share them."""
    keys = mix(mix(np.array([seed >> 32], np.uint32)) + np.uint32(seed & 0xFFFFFFFF))
    for row in (t.ETA, t.PHI, t.LEG_ROWS + t.ETA, t.LEG_ROWS + t.PHI):
        keys = mix(keys ^ table[row].view(np.uint32)) + np.uint32(row)
    return keys
