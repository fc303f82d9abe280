"""Energy-scale variations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._checks import Columns, identify
from ._settings import LEG_TYPES


@np.errstate(all="ignore")
def rescaled(columns: Columns, variation: Mapping[str, Any], channel: str | None) -> Columns:
    """Scale the four-momenta of the legs that `variation` names, and keep the recoil as it is."""
    if "scale" not in variation:
        return columns
    varied = dict(columns)
    shift_x, shift_y = np.zeros((2, len(columns["pt_1"])))
    for n, pdg_id in zip((1, 2), identify(columns, channel), strict=False):
        chosen = pdg_id == LEG_TYPES[variation["leg"]]
        if "decay_modes" in variation:
            chosen &= np.isin(columns.get(f"decayMode_{n}", -1), variation["decay_modes"])
        if not chosen.any():
            continue
        for role in {f"pt_{n}", f"m_{n}"} & columns.keys():
            varied[role] = np.where(
                chosen, columns[role] * np.float32(variation["scale"]), columns[role]
            )
        gain, phi = (
            (varied[f"pt_{n}"] - columns[f"pt_{n}"])[chosen],
            columns[f"phi_{n}"][chosen].astype(float),
        )
        shift_x[chosen] -= gain * np.cos(phi)
        shift_y[chosen] -= gain * np.sin(phi)
    return varied | {"shift_x": shift_x, "shift_y": shift_y}
