"""The kappa of `kappa = "auto"`. scripts/tune_kappa.py explains the form and tunes the numbers."""

from __future__ import annotations

from ..numerics.jit import inline

FLOOR, SCALE, POWER = 0.8, 152.0, 7  # the scale is in GeV


@inline
def falling_kappa(paper: float, hardness: float) -> float:
    """A kappa that falls from the paper's value, `paper`, to `FLOOR` as the event gets harder.

    `hardness` is the scalar sum of the legs' pT and MET, in GeV.
    """
    return FLOOR + (paper - FLOOR) / (1.0 + (hardness / SCALE) ** POWER)
