"""Taking the columns of the four-body fit out of users' jets."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._errors import SVfitError
from ..declared.four_body import JET_SIDES, name_of, role_of
from ..inputs.jets import FROM_THE_MOMENTUM, RESOLUTION, as_a_scale
from ..inputs.scales import field_role, fields_read_by
from ..settings.fit import Settings
from ..settings.variations import label_of
from .objects import field_of, momentum_of
from .shapes import is_number

GIVEN_JETS = ["the first", "the second"]  # stand in the settings for the objects of a call
_GIVEN_RESOLUTION = "given_resolution"  # and this field for an array
_ABSENT = dict.fromkeys(("pt", "eta", "phi", "mass"), math.nan)


def two_jets(jets: Any) -> tuple[Any, Any]:
    if (
        not isinstance(jets, tuple | list)
        or len(jets) != 2
        or any(isinstance(x, str) for x in jets)
    ):
        raise SVfitError(
            "jets must be two objects, as jets=(x[:, 0], x[:, 1]) with x = ak.pad_none(jets, 2)"
        )
    one, two = (_ABSENT if jet is None else jet for jet in jets)
    return one, two


def without_jets(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a call, with plain settings in place of the jets and their resolutions."""
    resolution = given.get("jet_resolution")
    plain = {**given, "jets": None if given.get("jets") is None else GIVEN_JETS}
    return plain | (
        {} if resolution is None or is_number(resolution) else {"jet_resolution": _GIVEN_RESOLUTION}
    )


def momenta_of(jets: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for n, jet in zip(JET_SIDES, two_jets(jets), strict=True):
        fields = momentum_of(jet, name_of(n))
        if not fields.keys() & {"m", "e"}:
            raise SVfitError(f"{name_of(n)} has neither a mass nor an energy; add one")
        columns |= {role_of(field, n): values for field, values in fields.items()}
    return columns


def fields_of_jets(
    scaling: Mapping[str, Any], arrays: Mapping[str, Any], jets: Any
) -> dict[str, Any]:
    """Those that a scale reads. `arrays` stand for fields: one for both jets, or a tuple."""
    columns = {}
    for field in (name for name in fields_read_by(scaling) if name not in FROM_THE_MOMENTUM):
        for i, (n, jet) in enumerate(zip(JET_SIDES, two_jets(jets), strict=True)):
            own = math.nan if jet is _ABSENT else field_of(jet, field)
            given = arrays.get(field, own)
            if given is None or (isinstance(given, tuple) and len(given) != 2):
                raise SVfitError(
                    f"{label_of(scaling['name'])} reads '{field}', which {name_of(n)} lacks; add it"
                )
            columns[field_role(field, n)] = given[i] if isinstance(given, tuple) else given
    return columns


def jet_columns(jets: Any, resolution: Any, settings: Settings) -> dict[str, Any]:
    fields = fields_of_jets(as_a_scale(settings), {_GIVEN_RESOLUTION: resolution}, jets)
    return momenta_of(jets) | {f"{RESOLUTION}:{role}": values for role, values in fields.items()}
