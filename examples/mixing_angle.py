"""The Higgs boson's CP mixing angle from an output of svfit-run --spin: python mixing_angle.py FILE

An event's rate is 1 - phi_cp_weight cos(phi_cp - 2 alpha), up to what the selection does. A real
analysis takes that, and the backgrounds, from templates.
"""

import sys

import numpy as np
import uproot

events = uproot.open(sys.argv[1])["Events"].arrays(library="np")
angle, weight = (
    events[f"svfit_{name}"][events["svfit_valid"]] for name in ("phi_cp", "phi_cp_weight")
)

alphas = np.radians(np.arange(-90, 90, 0.1))
log_likelihood = np.array([np.log1p(-weight * np.cos(angle - 2 * a)).sum() for a in alphas])
interval = np.count_nonzero(log_likelihood > log_likelihood.max() - 0.5) * 0.1
print(
    f"mixing angle: {np.degrees(alphas[log_likelihood.argmax()]):.1f} +- {interval / 2:.1f} degrees"
)
