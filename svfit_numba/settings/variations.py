"""The settings `variations` and `corrections`, which become lists of tables."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from .._errors import SVfitError, suggest
from .._system import words_of
from ..declared.four_body import JET
from ..declared.inputs import INPUTS, LEG_TYPES, MAX_DECAY_MODE, MET_FORMS, POLAR
from . import values as v
from .correction_files import scale_table
from .values import expression

MAX_VARIATIONS = 500
SMALLEST_SCALE, LARGEST_SCALE = 0.1, 10.0
SCALED_TYPES = LEG_TYPES | {"jet": JET}
DIFFERENCES = {"add": 1, "subtract": -1}  # the keys of a variation's differences, and their signs
MOVABLE = (*(f"{name}_{n}" for name in (*POLAR, "m") for n in (1, 2)), *sum(MET_FORMS, ()))
_BRINGING = frozenset(("branches", *DIFFERENCES))  # the keys that bring inputs of their own


def _scale(key: str, value: Any) -> float | str | dict[str, Any]:
    if isinstance(value, Mapping):
        return scale_table(key, value)
    if isinstance(value, str) and re.fullmatch(r"[\d\s.,%+-]+", value):
        raise v.refuse(key, "a plain factor, such as 1.03 for +3 %", value)
    if isinstance(value, str):
        return expression(key, value)
    if isinstance(value, int | float) and value < SMALLEST_SCALE:
        raise v.refuse(key, "a positive factor, such as 1.03 for +3 %", value)
    return float(v.number(SMALLEST_SCALE, LARGEST_SCALE)(key, value))


_CHECKS = {
    "name": v.identifier,
    "scale": _scale,
    "leg": v.choice(SCALED_TYPES),
    "decay_modes": v.several(v.whole(0, MAX_DECAY_MODE)),
    "where": expression,
    "branches": v.mapping(v.text),
    **dict.fromkeys(DIFFERENCES, v.mapping(v.text)),
    "met_follows": v.flag,
}
_MISTYPED = 0.8  # the likeness from which a key is one of ours, and no branch
_CONVERSIONS: dict[str, Callable[[str], Any]] = {
    "scale": v.typed_number,
    "decay_modes": v.typed_numbers,
    "met_follows": lambda text: {"true": True, "false": False}.get(text.lower(), text),
}
TYPED_KEYS = ("leg", "scale", "decay_modes", "where", "met_follows")


def _variation(key: str, value: Any) -> dict[str, Any]:
    found = v.table(key, value, _CHECKS, required=["name"])
    if not found["name"]:
        raise v.refuse(f"{key}.name", "a name", "")
    if ("scale" in found) != ("leg" in found):
        others = ", ".join(map(repr, found.get("branches", ())))
        raise SVfitError(
            f"{key} needs both a scale and a leg ({', '.join(SCALED_TYPES)})"
            + (f"; {others} is taken for an input to replace" if others else "")
        )
    if "decay_modes" in found and found.get("leg") != "tau":
        raise SVfitError(f"{key}.decay_modes needs leg = 'tau' and a scale")
    if "where" in found and "scale" not in found:
        raise SVfitError(f"{key}.where says which legs to scale, so it needs a leg and a scale")
    if "scale" not in found and not brings_inputs(found):
        raise SVfitError(f"{key} changes nothing; give it a leg and a scale, or other inputs")
    if "met_follows" in found and not brings_inputs(found) and not found["met_follows"]:
        raise SVfitError(f"{key}.met_follows cannot be false: MET always follows a scale")
    moved = {role for name in DIFFERENCES for role in found.get(name, ())}
    if len(moved & set(MET_FORMS[1])) == 1:
        raise SVfitError(f"{key} moves only one component of the MET; give both metx and mety")
    if all(moved & set(form) for form in MET_FORMS):
        raise SVfitError(f"{key} moves the MET in two forms; give metx and mety, or met and metphi")
    return found


def checked_corrections(key: str, value: Any) -> list[dict[str, Any]]:
    items = [value] if isinstance(value, Mapping) and "scale" in value else value
    if not isinstance(items, Sequence) or isinstance(items, str):
        raise v.refuse(key, "a list of tables without names, each with a leg and a scale", value)
    checks = {name: _CHECKS[name] for name in ("leg", "scale", "decay_modes", "where")}
    found = [
        v.table(f"{key}[{i}]", x, checks, required=["leg", "scale"]) for i, x in enumerate(items)
    ]
    if any("decay_modes" in each and each["leg"] != "tau" for each in found):
        raise SVfitError(f"in {key}, decay_modes needs leg = 'tau'")
    return found


def named(corrections: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """So that they are read as variations are. No variation's name has a space."""
    return [{**each, "name": f"correction {n}"} for n, each in enumerate(corrections, 1)]


def is_correction(name: str) -> bool:
    return " " in name


def label_of(name: str) -> str:
    """For messages."""
    return name if is_correction(name) else f"the variation '{name}'"


def brings_inputs(variation: Mapping[str, Any]) -> bool:
    return not _BRINGING.isdisjoint(variation)


def depends_on_the_leg(variation: Mapping[str, Any]) -> bool:
    """Whether its factors are found in Python. The kernel applies a plain number to the legs."""
    of_fields = "where" in variation or isinstance(variation.get("scale"), str | dict)
    return of_fields or variation.get("leg") == "jet"


def require_own_leg(variation: Mapping[str, Any], replaced: Collection[str]) -> None:
    """`replaced` are the roles that the variation brings."""
    if not (variation.get("met_follows") and brings_inputs(variation)):
        return
    label = f"the variation '{variation['name']}'"
    if {"met", "metphi", "metx", "mety"} & set(replaced):
        raise SVfitError(f"{label} brings a MET of its own; leave out that, or met_follows")
    if not any(role[-2:] in ("_1", "_2") for role in replaced):
        raise SVfitError(f"{label} brings no leg that MET could follow; leave out met_follows")


def listed_variations(value: Any) -> list[Any]:
    """Variations come as a list of tables with names, or as a table of tables."""
    if isinstance(value, Mapping):
        for name in (name for name, item in value.items() if not isinstance(item, Mapping)):
            raise v.refuse(
                f"variations.{name}", "a table or dict, such as leg and scale", value[name]
            )
        return [{"name": name, **item} for name, item in value.items()]
    if not isinstance(value, Sequence) or isinstance(value, str):
        raise v.refuse("variations", "a list of tables", value)
    return list(value)


def checked_variations(key: str, value: Any) -> list[dict[str, Any]]:
    items = listed_variations(value)
    if len(items) > MAX_VARIATIONS:
        raise SVfitError(
            f"{len(items)} {key} exceed the limit of {MAX_VARIATIONS}; split them over several runs"
        )
    found: dict[str, dict[str, Any]] = {}
    for i, item in enumerate(items):
        label = item.get("name", i) if isinstance(item, Mapping) else i
        variation = _variation(f"{key}[{label}]", item)
        if found.setdefault(variation["name"], variation) is not variation:
            raise SVfitError(f"two {key} are named '{label}'; give each its own name")
    return list(found.values())


def typed_correction(text: str) -> dict[str, Any]:
    """From the command line's "leg=tau scale=0.99", and still unchecked."""
    typed = typed_variation(f"correction:{text}", "--correction")
    return {key: value for key, value in typed.items() if key != "name" and value is not None}


def typed_variation(text: str, flag: str = "--variation") -> dict[str, Any]:
    """From the command line's "tesUp: leg=tau scale=1.03" or "up: metx+=dx", and still
    unchecked."""
    name, _, rest = text.partition(":")
    try:
        words = words_of(rest)
    except ValueError as error:
        raise SVfitError(f"{flag} '{text}': {error}") from None
    for word in (word for word in words if not re.match(r"[^=<>!]+=", word)):
        raise SVfitError(
            f"{flag} expects KEY=VALUE, not '{word}'; put a condition in quotes, as in "
            """--variation 'up: leg=tau scale=1.03 where="genPartFlav == 5"'"""
        )
    branches = v.assignments(flag, words)
    differences = {
        name: {key[:-1]: branches.pop(key) for key in list(branches) if key.endswith(sign)} or None
        for name, sign in zip(DIFFERENCES, "+-", strict=True)
    }
    typed: dict[str, Any] = {key: branches.pop(key) for key in TYPED_KEYS if key in branches}
    for key, value in branches.items():
        near = difflib.get_close_matches(key.lower(), TYPED_KEYS, 1, _MISTYPED)
        if key not in INPUTS and (near or not isinstance(v.typed_numbers(value)[0], str)):
            known = suggest(key, TYPED_KEYS)
            raise SVfitError(f"the variation '{name.strip()}' has the unknown key '{key}'. {known}")
    for key, convert in _CONVERSIONS.items():
        if key in typed:
            typed[key] = convert(typed[key])
    return {"name": name.strip(), **typed, "branches": branches or None, **differences}
