"""What the legs are, from names and from codes."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import LEG_TYPES, leg_ids
from ...engine.quantities import CHANNELS
from ...numerics.lanes import Array
from ..formats.table import holds_numbers
from .references import Chunk, Reference

_PARTICLES = {"e": "e|el|ele|elec|electron", "m": "m|mu|muon", "t": "t|tau|tauh"}


def channel_in(text: str) -> str | None:
    """The channel that a name such as "mt", "muTauEventTree" or "sync/etau_tree" mentions."""
    for word in reversed(re.split("[^a-z]+", text.lower())):
        for channel in CHANNELS:
            first, second = (_PARTICLES[letter] for letter in channel)
            both = f"({first})({second})"
            if channel[0] == channel[1]:
                both += f"|(di|double)({first.partition('|')[2]})"
            if re.fullmatch(f"({both})(channel)?(event)?(t?tree|ntuple)?", word):
                return channel
    return None


def type_in(name: str) -> int:
    """The |pdgId| that the name of a collection states, as `boostedTau` does; else zero.

    A numbered name states nothing: in several frameworks `tau1` is a muon.
    """
    word = re.split(r"[_.]|(?<=[a-z])(?=[A-Z])", name.strip("_.*"))[-1].lower().removesuffix("s")
    letters = [letter for letter, words in _PARTICLES.items() if word in words.split("|")[1:]]
    return leg_ids(2 * letters[0])[0] if letters else 0


def decoded(values: Array, codes: Mapping[str, str]) -> Array:
    """A leg's |pdgId| from a framework's own codes; zero for any other value."""
    ids = np.zeros(len(values), np.float32)
    for code, name in codes.items():
        with contextlib.suppress(ValueError):
            ids[values == float(code)] = LEG_TYPES[name]
    return ids


def ids_from_channels(chunk: Chunk, source: Reference, codes: Mapping[str, str]) -> Array:
    """[leg, event]: the |pdgId|, zero where the channel is not known."""
    array = chunk.arrays[source.branch]
    if not holds_numbers(array):
        words = np.array(ak.fill_none(array, "", axis=0).tolist(), dtype=str)
        values, inverse = np.unique(words, return_inverse=True)
        channels = [codes.get(value) or channel_in(value) for value in values]
    elif codes:
        values, inverse = np.unique(chunk.values(source), return_inverse=True)
        channels = [codes.get(f"{value:g}") for value in values]
    else:
        raise SVfitError(
            f"the branch '{source}' holds numbers; say what they mean in the config, "
            'as [channel_codes] 0 = "mt"'
        )
    ids = np.array([leg_ids(channel) if channel else (0, 0) for channel in channels], np.float32)
    return ids.reshape(-1, 2)[inverse].T
