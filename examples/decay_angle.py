"""Any function of the two taus: the decay angle in the pair's rest frame.

python examples/decay_angle.py examples/higgs.root
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import uproot
import vector

import svfit_numba as svfit


def cos_theta_star(tau1: Any, tau2: Any) -> Any:
    """Between the first tau in the pair's rest frame and the pair's flight direction."""
    pair = tau1 + tau2
    return np.cos(tau1.boostCM_of_p4(pair).deltaangle(pair))


def main(path: str) -> None:
    events = uproot.open(path)["events"].arrays(entry_stop=300)
    names = {
        "pt": "pt",
        "eta": "eta",
        "phi": "phi",
        "mass": "m",
        "decayMode": "decayMode",
        "pdgId": "pdgId",
    }
    legs = [{field: events[f"{name}_{n}"] for field, name in names.items()} for n in (1, 2)]
    met = {"pt": events.met, "phi": events.metphi}
    angle = svfit.summarize(cos_theta_star, *legs, met, met_resolution=10)

    true_taus = [
        vector.zip(
            {name: events[f"gen_tau_{name}_{n}"] for name in ("pt", "eta", "phi")} | {"mass": 1.777}
        )
        for n in (1, 2)
    ]
    truth = cos_theta_star(*true_taus)
    print(f"correlation of the median with the truth: {np.corrcoef(angle.median, truth)[0, 1]:.2f}")
    print(
        f"truth inside the 68 % interval: {np.mean((angle.q16 < truth) & (truth < angle.q84)):.2f}"
    )


if __name__ == "__main__":
    main(sys.argv[1])
