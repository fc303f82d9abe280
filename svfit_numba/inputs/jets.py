"""Which jets can be used, and their resolutions from a number or an expression on their fields."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..declared.four_body import JET_SIDES, role_of
from ..declared.inputs import ENERGY_ALIASES, MAX_ETA, MAX_PHI, MIN_PT
from ..expressions.evaluation import evaluated
from ..expressions.parsing import parsed
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .momenta import single
from .scales import field_role

RESOLUTION = "the jet resolution"  # its name among the corrections and variations that read fields
FROM_THE_MOMENTUM = {"pt", "eta", "phi", "m", "mass", *ENERGY_ALIASES}  # whatever is stored
_MOMENTUM = ("pt", "eta", "phi", "m")
_LEAST_MASS = -1.0  # GeV; rounding can make a jet's mass negative, but not by more
_SAME_OBJECT = 0.1  # in delta R; the jet of a tau or a lepton is nearer to it than this


def is_also_another(columns: Mapping[str, Array], n: int) -> Array:
    """Where the jet `n` is one of the legs, or the jet before it."""
    near = []
    for other in range(1, n):
        eta, phi = (columns[role_of(x, n)] - columns[role_of(x, other)] for x in ("eta", "phi"))
        turn = phi - np.float32(2 * np.pi) * np.rint(phi / np.float32(2 * np.pi))  # `%` is slow
        near.append(eta * eta + turn * turn < _SAME_OBJECT**2)
    return np.logical_or.reduce(near) & (columns[role_of("pt", n)] > 0)


def is_no_jet_s_mass(pt: Array, mass: Array) -> Array:
    """In GeV. A jet's cone keeps its mass well below its pT. Its energy is never below that."""
    return np.asarray((mass < _LEAST_MASS) | (mass > pt))


@np.errstate(all="ignore")
def are_impossible(columns: Mapping[str, Array], settings: Settings) -> Array:
    """Where either jet has a value that no jet can have. NaN is none."""
    found, per_gev = np.zeros(len(columns["pt_1"]), bool), np.float32(settings.per_gev("pt_1"))
    for n in JET_SIDES:
        pt, eta, phi, mass = (columns[role_of(field, n)] for field in _MOMENTUM)
        pt, mass = pt / per_gev, mass / per_gev
        found |= (
            (pt < MIN_PT) | (pt > settings.max_pt) | (abs(eta) > MAX_ETA) | (abs(phi) > MAX_PHI)
        )
        found |= is_no_jet_s_mass(pt, mass) | is_also_another(columns, n)
    return found


def are_usable(columns: Mapping[str, Array], settings: Settings) -> Array:
    """Where the event has two jets that can be fitted. Elsewhere nothing scales them, and MET does
    not follow them: a placeholder would otherwise change the two-leg fit."""
    known = (np.isfinite(columns[role_of(x, n)]) for x in _MOMENTUM for n in JET_SIDES)
    return np.logical_and.reduce([*known, ~are_impossible(columns, settings)])


def as_a_scale(settings: Settings) -> dict[str, Any]:
    """So that the resolution's fields are read as those of a scale are."""
    if settings.jet_resolution is None:
        raise SVfitError(
            "the jets need a resolution. Give jet_resolution (--jet-resolution) as a relative "
            "number such as 0.14, or as an expression on a jet's fields, such as bRegRes"
        )
    return {"name": RESOLUTION, "leg": "jet", "scale": settings.jet_resolution}


@np.errstate(all="ignore")
def momentum_fields(columns: Mapping[str, Array], n: int) -> dict[str, Array]:
    """Those of `FROM_THE_MOMENTUM`, by their `field_role`."""
    fields = {name: columns[role_of(name, n)] for name in _MOMENTUM}
    energy = np.hypot(fields["pt"] * np.cosh(fields["eta"].astype(float)), fields["m"])
    fields |= {"mass": fields["m"], **dict.fromkeys(ENERGY_ALIASES, energy)}
    return {field_role(name, n): values for name, values in fields.items()}


def resolutions(
    settings: Settings, columns: Mapping[str, Array], fields: Mapping[str, Array]
) -> dict[str, Array]:
    """By role. `fields` are those that the expression reads, beside the jets' momenta."""
    given, size = as_a_scale(settings)["scale"], len(columns["pt_1"])

    def of_jet(n: int) -> Array:
        own = momentum_fields(columns, n) | dict(fields)
        return evaluated(parsed(given), lambda operand, _: own[field_role(operand.name, n)])

    values = {n: of_jet(n) if isinstance(given, str) else given for n in JET_SIDES}
    return {role_of("resolution", n): single(np.broadcast_to(x, size)) for n, x in values.items()}
