"""A leg's pT, eta, phi and mass from the other coordinates in which people store it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..declared.inputs import CARTESIAN, POLAR
from ..numerics.lanes import Array


def kinematics(values: Mapping[str, Array]) -> dict[str, Array]:
    """pT, eta, phi and, if there is a mass or an energy, m; from whichever fields are given."""
    found = {name: values[name] for name in (*POLAR, "m") if name in values}
    polar, weigh = all(name in values for name in POLAR), "e" in values and "m" not in values
    if polar and not weigh:
        return found
    import vector  # slow to import, and most files need no conversion

    given = {name: values[name].astype(float) for name in (POLAR if polar else CARTESIAN)}
    with np.errstate(all="ignore"):
        momentum = vector.array(given | ({"E": values["e"].astype(float)} if weigh else {}))
        derived = {name: getattr(momentum, name) for name in POLAR}
        if weigh:  # rounding makes the squared mass of a light particle negative
            derived["m"] = np.maximum(momentum.mass, 0.0)
    return derived | found
