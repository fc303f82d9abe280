"""Counter-based random numbers: a value depends on its key and its counter, and on no state."""

from __future__ import annotations

from typing import Any

from .jit import inline
from .lanes import Real, lane_numbers, to_floats


@inline
def mix(x: Any) -> Any:
    """MurmurHash3's finaliser, a bijective scramble of words: lanes or a uint32 array."""
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)


@inline
def words(key: int, counter: int) -> Any:
    """The words number `counter`, `counter + 1`, ... of the stream `key`, one per lane."""
    return mix(mix(lane_numbers(counter) * 0x9E3779B1 + key) ^ key)


@inline
def to_unit(word: Any) -> Real:
    """Words as numbers strictly between 0 and 1."""
    return (to_floats(word >> 9) + 0.5) * 2.0**-23


@inline
def uniform(key: int, counter: int) -> Real:
    return to_unit(words(key, counter))
