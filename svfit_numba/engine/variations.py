"""The setting `variations`, which becomes a list of tables with names."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import SVfitError
from ..declared.inputs import LEG_TYPES, MAX_DECAY_MODE
from . import values as v

MAX_VARIATIONS = 500


def _variation(key: str, value: Any) -> dict[str, Any]:
    checks = {
        "name": v.identifier,
        "scale": v.number(0.1, 10),
        "leg": v.choice(LEG_TYPES),
        "decay_modes": v.several(v.whole(0, MAX_DECAY_MODE)),
        "branches": v.mapping(v.text),
    }
    scale = value.get("scale") if isinstance(value, Mapping) else None
    if isinstance(scale, int | float) and scale <= 0:
        raise v.refuse(f"{key}.scale", "positive, such as 1.03 for +3 %", scale)
    found = v.table(key, value, checks, required=["name"])
    if not found["name"]:
        raise v.refuse(f"{key}.name", "a name", "")
    if ("scale" in found) != ("leg" in found):
        raise SVfitError(f"{key} needs both a scale and a leg ({', '.join(LEG_TYPES)})")
    if "decay_modes" in found and found.get("leg") != "tau":
        raise SVfitError(f"{key}.decay_modes needs leg = 'tau' and a scale")
    if "scale" not in found and "branches" not in found:
        raise SVfitError(f"{key} changes nothing; give it a leg and a scale, or other inputs")
    return found


def listed_variations(value: Any) -> list[Any]:
    """Variations come as a list of tables with names, or as a table of tables."""
    if isinstance(value, Mapping):
        return [
            {"name": name, **item} if isinstance(item, Mapping) else item
            for name, item in value.items()
        ]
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


def typed_variation(text: str) -> dict[str, Any]:
    """From the command line's "tesUp: leg=tau scale=1.03", and still to be checked."""
    name, _, rest = text.partition(":")
    try:
        words = shlex.split(rest)
    except ValueError as error:
        raise SVfitError(f"--variation '{text}': {error}") from None
    branches = v.assignments("--variation", words)
    variation: dict[str, Any] = {"name": name.strip(), "leg": branches.pop("leg", None)}
    if "scale" in branches:
        variation["scale"] = v.typed_number(branches.pop("scale"))
    if "decay_modes" in branches:
        variation["decay_modes"] = v.typed_numbers(branches.pop("decay_modes"))
    return variation | {"branches": branches or None}
