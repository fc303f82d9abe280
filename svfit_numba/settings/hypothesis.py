"""The setting `hypothesis`, which becomes a table of processes by name."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import SVfitError
from ..declared.processes import PLAIN, PROCESSES, RELATIVE_WIDTH
from . import values as v

_MAX_HYPOTHESES = 200
_PARAMETERS = {
    "mass": v.number(4, 1e5),
    "width": v.number(1e-9, 1e5),
    "tilt": v.number(0, 20),
    "tail": v.number(0, 1e3),
    "tail_power": v.number(0.5, 20),
    "pt_scale": v.number(1, 1e5),
    "pt_power": v.number(1.01, 10),
    "angle": v.number(-1, 1),
    "helicity": v.number(-1, 1),
    "polarisation": v.number(-1, 1),
    "like": v.choice(PROCESSES),
}
_NARROWEST = 0.002  # of the mass; a narrower resonance is widened to this


def _process(key: str, value: Any) -> dict[str, float]:
    if isinstance(value, str) and value in PROCESSES:
        value = {"like": value}
    given = v.table(key, value if isinstance(value, Mapping) else {"mass": value}, _PARAMETERS)
    base = PROCESSES[given.pop("like")] if "like" in given else PLAIN
    if "mass" not in base | given:
        raise SVfitError(f"{key}.mass is missing; give a mass, or like = 'H' or 'Z'")
    found = base | given
    relative = base["width"] / base["mass"] if "mass" in base else RELATIVE_WIDTH
    found["width"] = max(given.get("width", relative * found["mass"]), _NARROWEST * found["mass"])
    if abs(found["polarisation"]) > 0.5 * (1 + found["helicity"]):
        raise SVfitError(f"{key} needs |polarisation| <= (1 + helicity) / 2, or a rate is negative")
    return found


def _named(key: str, text: Any) -> tuple[str, Any]:
    name, equals, mass = (part.strip() for part in v.text(key, text).partition("="))
    if not equals and name not in PROCESSES:
        raise v.refuse(key, f"{', '.join(PROCESSES)}, or NAME=MASS such as X=300", text)
    with contextlib.suppress(ValueError):
        return name, float(mass)
    return name, mass or name


def hypotheses(key: str, value: Any) -> dict[str, dict[str, float]]:
    """From "H,Z,X=300", a list of those, or a table of masses or of parameters."""
    if isinstance(value, Mapping):
        items = list(value.items())
    else:
        texts = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        items = [_named(key, part) for text in texts for part in v.text(key, text).split(",")]
    return joined_hypotheses(*({name: _process(f"{key}.{name}", item)} for name, item in items))


def joined_hypotheses(*tables: Mapping[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    for name, process in (item for table in tables for item in table.items()):
        if not v.identifier("the name of a hypothesis", name):
            raise SVfitError("a hypothesis needs a name, as in X=300")
        if found.setdefault(name, process) is not process:
            raise SVfitError(f"two hypotheses are named '{name}'; give each its own name")
    if len(found) > _MAX_HYPOTHESES:
        raise SVfitError(
            f"{len(found)} hypotheses exceed the limit of {_MAX_HYPOTHESES}; split them over "
            f"several runs"
        )
    return found
