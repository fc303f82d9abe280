"""The settings of the four-body stage, and the names of its outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import SVfitError
from ..declared.four_body import HIGGS_MASS, JET_RESPONSE, Z_MASS
from . import values as v

ANY = "any"
USUAL_MASSES = {"": [HIGGS_MASS, HIGGS_MASS]}
USUAL_RESOLUTION = 0.14  # of a b jet in CMS's full simulation, without a regression
SHARPEST_JET, WIDEST_JET = 0.005, 1.0  # relative resolutions
_BOSONS = {"h": HIGGS_MASS, "z": Z_MASS}
_MOST_HYPOTHESES = 100

_OF_EACH_JET, _OF_EACH_TAU = ("pt", "eta", "phi", "mass"), ("pt", "eta", "phi")
POSTERIOR_FIELDS = (
    *("mass", "mass_q16", "mass_q84", "chi2", "pt", "eta", "phi"),
    *(f"jet{n}_{field}" for n in (1, 2) for field in _OF_EACH_JET),
    *(f"tau{n}_{field}" for n in (1, 2) for field in _OF_EACH_TAU),
    "status",
)
KINFIT_FIELDS = ("mass", "chi2", "code")
# What a variation writes unless `variation_fields` is given.
OF_A_VARIATION = (
    "four_body_mass",
    "four_body_chi2",
    "four_body_status",
    *(f"kinfit_{x}" for x in KINFIT_FIELDS),
)


def jet_names(key: str, value: Any) -> list[str]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, Sequence) or len(names) not in (1, 2):
        raise v.refuse(key, "two jets such as bjet1,bjet2, or a collection such as Jet", value)
    return [v.text(key, name) for name in names]


def jet_resolution(key: str, value: Any) -> float | str:
    if isinstance(value, str):
        return v.expression(key, value)
    if isinstance(value, int | float) and value > WIDEST_JET:
        raise v.refuse(key, "relative, such as 0.14 for 14 %", value)
    return float(v.number(SHARPEST_JET, WIDEST_JET)(key, value))


def jet_response(key: str, value: Any) -> dict[str, float]:
    checks = {name: v.number(low, high) for name, (_, low, high) in JET_RESPONSE.items()}
    return {name: float(usual) for name, (usual, _, _) in JET_RESPONSE.items()} | v.table(
        key, value, checks
    )


def _two_masses(key: str, value: Any) -> list[Any]:
    parts = v.typed_numbers(value) if isinstance(value, str) else value
    if not isinstance(parts, Sequence) or len(parts) != 2:
        raise v.refuse(key, "the masses of the tau pair and the jet pair, such as 125,125", value)
    taus, jets = (
        _BOSONS.get(x.strip().lower(), x.strip().lower()) if isinstance(x, str) else x
        for x in parts
    )
    check = v.number(4, 1e4)
    return [
        check(f"the tau pair's mass in {key}", taus),
        jets if jets == ANY else check(f"the jet pair's mass in {key}", jets),
    ]


def hypotheses(key: str, value: Any) -> dict[str, list[Any]]:
    """From "[NAME=]MTT,MBB", two masses, a list of such texts, or a table by name."""
    if isinstance(value, Mapping):
        items = list(value.items())
    elif (
        isinstance(value, Sequence)
        and not isinstance(value, str)
        and all(isinstance(x, str) and "," in x for x in value)
    ):
        items = [text.rpartition("=")[::2] for text in value]
    else:
        items = [value.rpartition("=")[::2] if isinstance(value, str) else ("", value)]
    found = {
        v.identifier(f"a name in {key}", name.strip()): _two_masses(key, masses)
        for name, masses in items
    }
    if len(found) < len(items) or not 0 < len(items) <= _MOST_HYPOTHESES:
        raise SVfitError(
            f"{key} takes 1 to {_MOST_HYPOTHESES} pairs of masses, each with a name of its own, as "
            "ZH=Z,H"
        )
    return found


def outputs_of(masses: Mapping[str, Sequence[Any]], kinfit: bool) -> dict[str, str]:
    """Each output's name without its hypothesis, by its whole name."""
    found: dict[str, str] = {}
    for name, (_, of_jets) in masses.items():
        fields = [f"four_body_{field}" for field in POSTERIOR_FIELDS]
        fields += [f"kinfit_{field}" for field in KINFIT_FIELDS if kinfit and of_jets != ANY]
        found |= {"_".join(filter(None, (field, name))): field for field in fields}
    return found
