"""What a leg is where Python's caller gives neither its `pdgId` nor one channel for all pairs.

Both ways leave marked columns, which `with_types` turns into `pdgId` once the arrays are flat.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from .._errors import advise, counted
from ..declared.inputs import TAU, leg_ids
from ..diagnostics.tally import stated_types, type_by_mass
from ..numerics.lanes import Array
from ..settings.quantities import CHANNELS, DEFAULT_KAPPA

BY_MODE = "typeByMode"  # marks a leg whose type must follow from its decay mode
CHANNEL = "channelType"  # the |pdgId| that its pair's channel gives a leg
LIGHTEST_HADRON = 0.12  # GeV; between a muon and a pion


def channel_columns(channels: Any) -> dict[str, Any]:
    """From names such as "mt", or from the numbers of the output `channel`. Zero for anything
    else."""
    if not hasattr(channels, "fields"):  # as awkward's and dask's arrays have
        if not isinstance(channels, list):
            plain = np.asarray(channels)
            channels = (plain.astype(str) if plain.dtype.kind == "S" else plain).tolist()
        channels = ak.Array(channels)
    named = "string" in str(channels.type)
    codes = (
        [(name, code) for name in CHANNELS for code in (name, name.upper())]
        if named
        else [(name, int(np.prod(leg_ids(name)))) for name in DEFAULT_KAPPA]
    )
    return {
        f"{CHANNEL}_{side + 1}": sum(
            (channels == code) * leg_ids(name)[side] for name, code in codes
        )
        for side in (0, 1)
    }


def _by_channel(flat: dict[str, Array]) -> None:
    """As with one channel for all, a `pdgId` can turn the legs round."""
    one, two = (flat.pop(f"{CHANNEL}_{n}") for n in (1, 2))
    stated = stated_types(flat)

    def agree(*types: Array) -> Array:
        return np.all([(a == b) | (a == 0) for a, b in zip(stated, types, strict=True)], axis=0)

    crossed = agree(two, one) & ~agree(one, two)
    flat["pdgId_1"], flat["pdgId_2"] = np.where(crossed, (two, one), (one, two))
    if unknown := np.count_nonzero(one == 0):
        advise(
            f"{counted(unknown, 'pair')} cannot be fitted: the channel is none of "
            + ", ".join(CHANNELS)
        )
    if wrong := np.count_nonzero((one > 0) & ~agree(one, two) & ~crossed):
        advise(f"channel contradicts the legs' pdgId in {counted(wrong, 'pair')}, and is followed")


def _by_mode(flat: dict[str, Array], marker: str) -> None:
    """A leg with a decay mode is a hadronic tau, unless the mode or the mass says otherwise."""
    size, n = len(flat.pop(marker)), marker[-1]
    mode = flat[marker.replace(BY_MODE, "decayMode")]
    mass = flat.get(marker.replace(BY_MODE, "m"), np.full(size, np.nan))
    light = (type_by_mass(mass) % TAU > 0) & (mode == 0)
    unclear = light | (~(mode >= 0) & ~(mass > LIGHTEST_HADRON))
    flat[marker.replace(BY_MODE, "pdgId")] = np.where(unclear, 0, TAU).astype(np.float32)
    present = flat[marker.replace(BY_MODE, "pt")] > 0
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


def with_types(flat: Mapping[str, Array]) -> dict[str, Array]:
    typed = dict(flat)
    if f"{CHANNEL}_1" in flat:
        _by_channel(typed)
    for marker in (key for key in flat if key[:-2].endswith(BY_MODE)):
        _by_mode(typed, marker)
    return typed
