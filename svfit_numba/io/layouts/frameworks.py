"""The layouts of known frameworks, which are the TOML files in `known/`, and users' own."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._errors import SVfitError
from ...declared.inputs import LEG_ROLES, LEG_TYPES, MAX_DECAY_MODE, MET_ROLES, PRIMARY_VERTEX_ROLES
from ...settings import values as v
from ...settings.quantities import CHANNELS, DEFAULT_KAPPA
from ..text import read_toml

KNOWN = Path(__file__).parent / "known"
GENERIC, COLLECTIONS = "sync", "nanoaod"  # tried in this order, after all that have `detect`
# A momentum can also be stored by these fields; the readers convert them.
CARTESIAN_ROLES = tuple(f"{name}_{n}" for n in (1, 2) for name in ("px", "py", "pz", "e"))
ROLES = (
    *LEG_ROLES,
    *CARTESIAN_ROLES,
    *MET_ROLES,
    *PRIMARY_VERTEX_ROLES,
    "channel",
    "index_1",
    "index_2",
)


def two_legs(key: str, value: Any) -> list[Any]:
    """Each a name, or a list of patterns to try."""
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, Sequence) or len(items) != 2:
        raise v.refuse(key, "two names, such as dau1,dau2 or 'Tau[0],Tau[1]'", value)
    return [(v.text if isinstance(item, str) else v.several(v.text))(key, item) for item in items]


def branches(key: str, value: Any) -> dict[str, str]:
    """A key is a role, or a branch to be replaced, which only the file can confirm."""
    given = value if isinstance(value, Mapping) else ()
    replaced = [name for name in given if re.fullmatch(r"\w\w+[_.]\w\w.*", str(name))]
    return v.table(key, value, dict.fromkeys((*ROLES, *replaced), v.text))


def _bound(key: str, value: Any) -> float | str:
    if isinstance(value, str) and re.search("Loose|Medium|Tight", value, re.IGNORECASE):
        return value.strip()
    return float(v.number(-1e9, 1e9)(key, int(value) if isinstance(value, bool) else value))


def _cut(key: str, value: Any) -> float | str | dict[str, Any]:
    """A single bound is a lower one, and a list has the values that pass."""
    if value is False or isinstance(value, list):
        value = {"only": value or [0]} if value != [] else {}
    if not isinstance(value, Mapping):
        return _bound(key, value)
    values = v.several(v.number(-1e9, 1e9))
    checks = {"min": _bound, "max": _bound, "bit": v.whole(0, 62), "only": values, "except": values}
    found = v.table(key, value, checks)
    low, high = found.get("min"), found.get("max")
    if not found or (isinstance(low, float) and isinstance(high, float) and low > high):
        raise v.refuse(key, "a cut that something can pass", value)
    return found


min_delta_r = v.number(0.01, 5)


def pair_rule(key: str, value: Any) -> dict[str, Any]:
    """Any other entry is a table of cuts on a collection."""
    given = value if isinstance(value, Mapping) else {}
    tables = [name for name, item in given.items() if isinstance(item, Mapping)]
    checks = dict.fromkeys(("Electron", "Muon", "Tau", *tables), v.mapping(_cut))
    checks |= {"min_delta_r": min_delta_r, "channels": v.several(v.choice(DEFAULT_KAPPA))}
    return v.table(key, value, checks)


channel_codes, leg_codes = v.mapping(v.choice(CHANNELS)), v.mapping(v.choice(LEG_TYPES))
decay_mode_codes = v.mapping(v.whole(-1, MAX_DECAY_MODE))
_CHECKS = {
    "description": v.text,
    "detect": v.several(v.text),
    "legs": two_legs,
    "collections": v.mapping(v.text),
    "branches": branches,
    "channel_codes": channel_codes,
    "leg_codes": leg_codes,
    "decay_mode_codes": decay_mode_codes,
    "units": v.choice(("GeV", "MeV")),
    "nanoaod": pair_rule,
    "otherwise": v.several(v.text),
    "identification": v.mapping(v.mapping(v.mapping(_cut))),
    "if_identified": v.mapping(v.mapping(_cut)),
    "met": v.text,
    "ignore": v.several(v.choice(("m", "e", "decayMode", "pdgId", "charge"))),
}


def _checked(key: str, value: Any) -> dict[str, Any]:
    found = v.table(key, value, _CHECKS)
    if ("legs" in found) == ("collections" in found):
        raise SVfitError(f"{key} needs either legs or [collections]")
    return found


@functools.cache
def known() -> dict[str, dict[str, Any]]:
    return {
        path.stem: read_toml(path, "layout", functools.partial(_checked, "layout"))
        for path in sorted(KNOWN.glob("*.toml"))
    }


def layout(key: str, value: Any) -> str | dict[str, Any]:
    """A known name stays one. A file becomes its content, so that it travels with the settings."""
    if isinstance(value, Mapping):
        return _checked(key, value)
    name = v.text(key, value)
    if name.lower() in known():
        return name.lower()
    if name.lower().endswith(".toml"):
        return read_toml(name, "layout", functools.partial(_checked, key))
    raise v.refuse(key, f"one of {', '.join(known())}, or a .toml file", value)
