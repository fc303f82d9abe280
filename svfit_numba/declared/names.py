"""The one way in which names are compared, for branches and for the fields of Python objects.

Case does not matter, nor which separator stands between the words. ATLAS marks the nominal value of
a branch that has systematic variations with `NOSYS`, on some fields only and in either place:
`tau_pt_NOSYS` and `tau_NOSYS_pt` are both found as `tau_pt`.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping

NOMINAL = "NOSYS"
_NOMINAL = re.compile(f"_+{NOMINAL}(?![^\\W_])", re.IGNORECASE)
_SEPARATORS, _WORD = re.compile("[_./ ]+"), re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def without_nominal(name: str) -> str:
    return _NOMINAL.sub("", name)


@functools.lru_cache(maxsize=2**14)  # the files of a data set have the same names
def plain_name(name: str) -> str:
    bare = without_nominal(name)
    return _SEPARATORS.sub("_", bare.lower()) + "_nosys" * (bare != name)


def words(name: str) -> list[str]:
    """In lower case, split at separators, at digits, and where the case says so."""
    return [word.lower() for word in _WORD.findall(name.replace("MEt", "MET"))]


def index_of(names: Mapping[str, str]) -> dict[str, str]:
    """For looking a `plain_name` up. Of names that differ only in spelling, the first counts."""
    plain = {plain_name(name): meant for name, meant in reversed(list(names.items()))}
    return {name.removesuffix("_nosys"): meant for name, meant in plain.items()} | plain


def first_of(candidates: Iterable[str], index: Mapping[str, str]) -> str | None:
    return next(filter(None, (index.get(plain_name(name)) for name in candidates)), None)
