"""One number per event out of a branch."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import leg_ids
from ...engine.settings import CHANNELS
from ...numerics.lanes import Array

_PARTICLES = {"e": "e|el|ele|electron", "m": "m|mu|muon", "t": "t|tau|tauh"}


def _numbers(name: str, values: Any) -> Array:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise SVfitError(
            f"the branch '{name}' holds neither numbers nor lists of numbers; name another"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False)


def flattened(name: str, array: Any) -> tuple[Array, Array]:
    """The contents of a branch of lists, and the length of each."""
    if isinstance(array, np.ndarray):
        return _numbers(name, array), np.ones(len(array), np.int64)
    if array.ndim != 2 or array.fields or "string" in str(array.type):
        return _numbers(name, array), np.zeros(0)
    content = ak.flatten(array)
    content = ak.fill_none(content, np.nan) if content.layout.is_option else content
    return _numbers(name, ak.to_numpy(content)), ak.to_numpy(ak.fill_none(ak.num(array), 0))


def per_event(name: str, array: Any, index: Array | None = None) -> tuple[Array, Array | bool]:
    """Float32 values, and where there is none. A list gives its only element, or `index`."""
    if isinstance(array, np.ndarray):
        return _numbers(name, array), False
    content, counts = flattened(name, array)
    present = counts == 1 if index is None else (index >= 0) & (index < counts)
    position = np.cumsum(counts) - counts + (0 if index is None else index)
    values = np.full(len(counts), np.nan, np.float32)
    values[present] = content[position[present]]
    return values, ~present


def indices(name: str, array: Any) -> Array:
    """A branch of positions in a collection; -1 for none."""
    values = per_event(name, array)[0]
    return np.where((values >= 0) & (values < 2**24), values, -1).astype(np.int64)


def channel_in(text: str) -> str | None:
    """The channel that a name such as "mt", "muTau" or "sync/etau_tree" mentions."""
    for word in reversed(re.split("[^a-z]+", text.lower().replace("ttree", ""))):
        for channel in CHANNELS:
            if re.fullmatch(
                f"({_PARTICLES[channel[0]]})({_PARTICLES[channel[1]]})(tree|channel)?", word
            ):
                return channel
    return None


def ids_from_channel_branch(name: str, array: Any, codes: Mapping[str, str]) -> tuple[Array, Array]:
    """Each leg's pdgId, zero where the channel is not known."""
    if "string" in str(getattr(array, "type", "")):
        values, inverse = np.unique(
            np.array(ak.fill_none(array, "", axis=0).tolist(), dtype=str), return_inverse=True
        )
        channels = [codes.get(value) or channel_in(value) for value in values]
    elif codes:
        values, inverse = np.unique(per_event(name, array)[0], return_inverse=True)
        channels = [codes.get(f"{value:g}") for value in values]
    else:
        raise SVfitError(
            f"the branch '{name}' holds numbers; say what they mean in the config, "
            'as [channel_codes] 0 = "mt"'
        )
    ids = np.array(
        [leg_ids(channel) if channel else (0, 0) for channel in channels], np.float32
    ).reshape(-1, 2)
    return ids[inverse, 0], ids[inverse, 1]
