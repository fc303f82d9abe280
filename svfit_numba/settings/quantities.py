"""Checks of the settings that stand for physical quantities, in the form of `values.py`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import SVfitError
from ..declared.inputs import MAX_DECAY_MODE
from . import values as v

DEFAULT_KAPPA = {"tt": 5.0, "mt": 4.0, "et": 4.0, "em": 3.0, "mm": 3.0, "ee": 3.0}
CHANNELS = (*DEFAULT_KAPPA, "tm", "te", "me")
AUTO = "auto"
_LEPTON_COLLIDERS = (10.58, 91.0, 91.18, 91.188, 91.1876, 91.19, 91.2, 91.25)  # B and Z factories
KAPPA_RANGE, CONSTRAINT_RANGE = (0, 20), (4, 1e5)
MIN_CONSTRAINT_WIDTH = 0.002  # of the mean; a narrower constraint is widened to this

TRANSFER_FUNCTIONS = {
    "paper": {"sigma": 0.03, "low": 1.0, "low_power": 7.0, "high": 1.0, "high_power": 3.5},
    "study": {"sigma": 0.04, "low": 0.5, "low_power": 6.0, "high": 1.0, "high_power": 3.5},
}
_SHAPE = {
    "mean": v.number(0.5, 1.5),
    "sigma": v.number(1e-9, 0.5),
    "low": v.number(0.1, 100),
    "low_power": v.number(1.1, 1000),
    "high": v.number(0.1, 100),
    "high_power": v.number(1.1, 1000),
}


def _is_auto(key: str, value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() != AUTO:
        raise v.refuse(key, f"a number or '{AUTO}'", value)
    return isinstance(value, str)


def kappa(key: str, value: Any) -> dict[str, float] | str:
    check = v.number(*KAPPA_RANGE)
    if _is_auto(key, value):
        return AUTO
    if isinstance(value, Mapping):
        return DEFAULT_KAPPA | v.table(key, value, dict.fromkeys(DEFAULT_KAPPA, check))
    return dict.fromkeys(DEFAULT_KAPPA, float(check(key, value)))


def per_event_resolution(text: str) -> tuple[str, float, str]:
    """From "NAME" or "0.7*sqrt(NAME)": the role of that column, the factor, and NAME."""
    match = re.fullmatch(r"(?:(\d*\.?\d+)\s*\*?\s*)?sqrt\((.+)\)", text)
    return (
        ("sumEt", float(match[1] or 1), match[2].strip())
        if match
        else ("met_resolution", 1.0, text)
    )


def resolution(key: str, value: Any) -> float | str:
    if not isinstance(value, str):
        return float(v.number(0.01, 1e4)(key, value))
    _, factor, name = per_event_resolution(v.text(key, value))
    if factor == 0 or not re.fullmatch(r"[A-Za-z_][^*()]*", name):
        raise v.refuse(key, "a number, a branch, or such as '0.7*sqrt(sumEt)'", value)
    return value.strip()


def met_scale(key: str, value: Any) -> float | str:
    return AUTO if _is_auto(key, value) else float(v.number(1e-3, 1e4)(key, value))


def window(key: str, value: Any) -> list[float]:
    two = isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 2
    ends = [v.number(0, 1e5)(key, end) for end in value] if two else [0, 0]
    if ends[0] >= ends[1]:
        raise v.refuse(key, "a lower and a higher mass, such as 123,127", value)
    return ends


def numbers(count: int, low: float, high: float) -> v.Check:
    def check(key: str, value: Any) -> list[float]:
        if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != count:
            raise v.refuse(key, f"{count} numbers", value)
        return [v.number(low, high)(key, item) for item in value]

    return check


def sqrt_s(key: str, value: Any) -> float:
    energy = v.number(1, 1e5)(key, value)
    if energy in _LEPTON_COLLIDERS or 100 < energy < 1000:
        raise SVfitError(
            f"{key} = {energy:g} looks like an e+e- collider's energy in GeV. SVfit is for hadron "
            "colliders: it uses only the transverse missing momentum, and sqrt_s only enters the "
            "proton's gluon density. Leave it out, or give TeV (13.6) or at least 1000 GeV"
        )
    return float(round(energy * 1000, 6) if energy <= 100 else energy)


def _shape(key: str, value: Any) -> dict[str, float]:
    if isinstance(value, str):
        value = TRANSFER_FUNCTIONS[v.choice(TRANSFER_FUNCTIONS)(key, value)]
    return {"mean": 1.0} | v.table(key, value, _SHAPE, required=list(_SHAPE)[1:])


def transfer_function(key: str, value: Any) -> dict[str, dict[str, float]]:
    """Becomes shapes by decay mode, and under "default" for the other modes."""
    if isinstance(value, str):
        name = v.choice(("off", *TRANSFER_FUNCTIONS))(key, value)
        return {} if name == "off" else {"default": _shape(key, name)}
    if isinstance(value, Mapping) and any(name in _SHAPE for name in value):
        return {"default": _shape(key, value)}
    modes = dict.fromkeys(("default", *map(str, range(MAX_DECAY_MODE + 1))), _shape)
    return v.table(key, v.mapping(lambda _, shape: shape)(key, value), modes)


def constraint(key: str, value: Any) -> dict[str, float]:
    if isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 2:
        value = {"mean": value[0], "width": value[1]}
    if not isinstance(value, Mapping):
        raise v.refuse(key, "a mean and a width", value)
    checks = {"mean": v.number(*CONSTRAINT_RANGE), "width": v.number(0, 1e5)}
    found = v.table(key, value, checks, required=list(checks))
    return found | {"width": max(found["width"], MIN_CONSTRAINT_WIDTH * found["mean"])}


def path_or_name(key: str, value: Any) -> str:
    return v.text(key, os.fspath(value) if isinstance(value, os.PathLike) else value)


def _by_decay_mode(key: str, value: Any, each: v.Check) -> dict[str, Any]:
    modes = dict.fromkeys(map(str, range(MAX_DECAY_MODE + 1)), each)
    return v.table(key, v.mapping(lambda _, item: item)(key, value), modes)


def _shares(key: str, value: Any) -> dict[str, float]:
    shares = _by_decay_mode(key, value, v.number(0, 1e12))
    if not any(shares.values()):
        raise v.refuse(key, "the shares of the true decay modes, of which one is above 0", value)
    return shares


def purities(key: str, value: Any) -> dict[str, dict[str, float]]:
    """For each reconstructed decay mode, the shares of the true ones, in any normalisation."""
    return _by_decay_mode(key, value, _shares)
