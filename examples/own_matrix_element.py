"""The tau-decay formalism under a matrix element of your own: is a pair from a Z or a Higgs boson?

python examples/own_matrix_element.py
"""

from __future__ import annotations

import math

import numba
import numpy as np

from svfit_numba.formalism import (
    NARROW_WIDTH,
    TAU_MASS,
    f_hadronic,
    f_leptonic,
    neutrino_momentum,
    vegas,
)

MUON = np.array([38.0, 12.0, 20.0, 0.10566])  # px, py, pz, mass
HADRON = np.array([-14.0, 41.0, -9.0, 0.77])
MET, RESOLUTION = np.array([26.0, 27.0]), 10.0


@numba.njit
def matrix_element(q2: float, mass: float, width: float) -> float:
    """Yours goes here; it may depend on both taus' four-momenta."""
    return mass * width / ((q2 - mass**2) ** 2 + (mass * width) ** 2)


@numba.njit
def integrand(x: np.ndarray, mass: float, width: float) -> np.ndarray:
    values = np.zeros(x.shape[1])
    p1, p2 = math.sqrt((MUON[:3] ** 2).sum()), math.sqrt((HADRON[:3] ** 2).sum())
    e1, e2 = math.hypot(p1, MUON[3]), math.hypot(p2, HADRON[3])
    for i in range(len(values)):
        z1, z2, phi1, phi2, m_inv2 = x[:, i]
        decays = f_leptonic(z1, p1, MUON[3], m_inv2) * f_hadronic(z2, p2, HADRON[3])
        if decays == 0:
            continue
        a = neutrino_momentum(MUON[0], MUON[1], MUON[2], MUON[3], z1, phi1, m_inv2)
        b = neutrino_momentum(HADRON[0], HADRON[1], HADRON[2], HADRON[3], z2, phi2, 0.0)
        q2 = (e1 + e2 + a.energy + b.energy) ** 2
        for axis in range(3):
            q2 -= (MUON[axis] + HADRON[axis] + a[axis] + b[axis]) ** 2
        chi2 = ((MET[0] - a.px - b.px) ** 2 + (MET[1] - a.py - b.py) ** 2) / RESOLUTION**2
        recoil = math.exp(-chi2 / 2) / (2 * math.pi * RESOLUTION**2)
        values[i] = (
            matrix_element(q2, mass, width) * NARROW_WIDTH**2 * decays / (4 * e1 * e2) * recoil
        )
    return values


def main() -> None:
    limits = [(0, 1), (0, 1), (0, 2 * math.pi), (0, 2 * math.pi), (0, TAU_MASS**2)]
    z = vegas(lambda x: integrand(x, 91.19, 2.5), limits)
    higgs = vegas(lambda x: integrand(x, 125.0, 1.25), limits)
    for name, result in (("Z", z), ("Higgs", higgs)):
        print(
            f"{name}: {result.value:.3e} +- {result.error:.1e}, "
            f"chi2/dof = {result.chi2:.1f}/{result.dof}"
        )
    print(f"Higgs over Z: {higgs.value / z.value:.2f}")


if __name__ == "__main__":
    main()
