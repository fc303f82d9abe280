"""The jets' resolutions, from a number or from an expression on their fields."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..declared.four_body import JET_SIDES, role_of
from ..declared.inputs import ENERGY_ALIASES
from ..expressions.evaluation import evaluated
from ..expressions.parsing import parsed
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .momenta import single
from .scales import field_role

RESOLUTION = "the jet resolution"  # its name among the corrections and variations that read fields
FROM_THE_MOMENTUM = {"pt", "eta", "phi", "m", "mass", *ENERGY_ALIASES}  # whatever is stored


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
    fields = {name: columns[role_of(name, n)] for name in ("pt", "eta", "phi", "m")}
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
