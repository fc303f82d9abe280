"""What the legs are, from names and from codes."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Mapping, Sequence

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import ELECTRON, LEG_TYPES, MUON, TAU, leg_ids
from ...declared.names import words
from ...numerics.lanes import Array
from ...settings.quantities import CHANNELS
from ..formats.table import holds_numbers
from .references import Chunk, Reference

_PARTICLES = {"e": "e|el|ele|elec|electron", "m": "m|mu|muon", "t": "t|tau|tauh"}
_FILLERS = "(channel)?(events?)?(tree|ntuple)?"


def _spellings(channel: str) -> str:
    first, second = (_PARTICLES[letter] for letter in channel)
    twice = f"|(di|double)({first.partition('|')[2]})" if first == second else ""
    return f"(({first})({second}){twice}){_FILLERS}"


def _channel_of(parts: Sequence[str], start: int, stop: int) -> str | None:
    text, rest = "".join(parts[start:stop]), "".join(parts[stop:])
    if type_in(re.sub(f"{_FILLERS}$", "", text)):  # "ele" is one electron, and not "el" and "e"
        return None
    found = next((c for c in CHANNELS if re.fullmatch(_spellings(c), text)), None)
    alone = start == 0 and re.match("$|\\d|channel|event|t?tree|ntuple", rest)
    # Two letters can mean much, as in MissingET, and "TauTau" names the analysis in HTauTauTree.
    telling = found != "tt" and re.search("mu|ele|tau", text)
    return found if alone or telling else None


def channel_in(text: str) -> str | None:
    """The channel that whole words of a name give, as in "mt", "muTauEventTree" or "etau_tree"."""
    for parts in map(words, reversed(re.split("[^A-Za-z]+", text))):
        for start, stop in reversed(list(itertools.combinations(range(len(parts) + 1), 2))):
            if channel := _channel_of(parts, start, stop):
                return channel
    return None


def _last_word(name: str) -> str:
    return re.split(r"[_.]|(?<=[a-z])(?=[A-Z])", name.strip("_.*"))[-1].lower().removesuffix("s")


def type_in(name: str) -> int:
    """The |pdgId| that the name of a collection states, as `boostedTau` does; else zero.

    A numbered name states nothing: in several frameworks `tau1` is a muon.
    """
    word = _last_word(name)
    letters = [letter for letter, names in _PARTICLES.items() if word in names.split("|")[1:]]
    return leg_ids(2 * letters[0])[0] if letters else 0


def types_allowed_by(names: Sequence[str]) -> list[set[int]]:
    """For each of two legs; empty if its name states nothing. A `lep` can be any leg, except beside
    one that is named as hadronic."""
    stated = [TAU if _last_word(x) in ("had", "tauhad") else type_in(x) for x in names]
    light = {ELECTRON, MUON} if TAU in stated else set()
    return [
        {own} if own else light if _last_word(name) in ("lep", "lepton") else set()
        for name, own in zip(names, stated, strict=True)
    ]


def _translated(values: Array, codes: Mapping[str, int], otherwise: int) -> Array:
    result = np.full(len(values), otherwise, np.float32)
    for code, meant in codes.items():
        with contextlib.suppress(ValueError):
            result[values == float(code)] = meant
    return result


def leg_ids_from(values: Array, codes: Mapping[str, str]) -> Array:
    """A leg's |pdgId| from a framework's own codes; zero for any other value."""
    return _translated(values, {code: LEG_TYPES[name] for code, name in codes.items()}, 0)


def decay_modes_from(values: Array, codes: Mapping[str, int]) -> Array:
    """CMS's numbers from another experiment's; unknown for any other value."""
    return _translated(values, codes, -1)


def ids_from_channels(chunk: Chunk, source: Reference, codes: Mapping[str, str]) -> Array:
    """[leg, event]: the |pdgId|, zero where the channel is not known."""
    array = chunk.arrays[source.branch]
    if not holds_numbers(array):
        texts = np.array(ak.fill_none(array, "", axis=0).tolist(), dtype=str)
        values, inverse = np.unique(texts, return_inverse=True)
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
