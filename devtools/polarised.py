"""Taus that PYTHIA decays with a known helicity."""

from __future__ import annotations

from typing import Any

import numpy as np

from svfit_numba import formalism

# The products' pdgIds for a tau-, in the order of `formalism`'s arguments.
DECAYS = {
    "pi": (-211,),
    "rho": (-211, 111),
    "a1, three prongs": (211, -211, -211),
    "a1, one prong": (-211, 111, 111),
    "lepton": (13,),
}


def polarised_decays(count: int, charge: int) -> dict[str, np.ndarray]:
    """By decay, [particle, component, decay] with the tau first. Its spin points along +z."""
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    lines = [
        "ProcessLevel:all = off",
        "Print:quiet = on",
        "111:mayDecay = off",
        "TauDecays:mode = 3",
    ]
    for line in (*lines, f"TauDecays:tauPolarization = {-charge}", "Check:event = off"):
        pythia.readString(line)
    pythia.init()
    found: dict[str, list[Any]] = {name: [] for name in DECAYS}
    for _ in range(count):
        pythia.event.reset()
        pythia.event.append(-15 * charge, 23, 0, 0, 0.0, 0.0, 40.0, np.hypot(40, 1.77682), 1.77682)
        pythia.next()
        tau = pythia.event[1]
        seen = [pythia.event[i] for i in tau.daughterList()]
        seen = [p for p in seen if p.idAbs() not in (12, 14, 16)]
        ids = [p.id() if p.id() == 111 else -charge * p.id() for p in seen]
        for name, wanted in DECAYS.items():
            if sorted(ids) == sorted(wanted):
                ordered = [seen[i] for i in np.argsort([wanted.index(n) for n in ids])]
                found[name].append([(p.px(), p.py(), p.pz(), p.e()) for p in (tau, *ordered)])
    return {name: np.array(rows).transpose(1, 2, 0) for name, rows in found.items()}


def polarimeter(name: str, momenta: np.ndarray, charge: int) -> np.ndarray:
    if name.startswith("a1"):
        return np.array(formalism.polarimeter_a1(*momenta, charge, "three" in name))
    return np.array(
        getattr(formalism, f"polarimeter_{'pion' if name == 'pi' else name}")(*momenta, charge)
    )


def on_pair_axes(name: str, momenta: np.ndarray, charge: int) -> np.ndarray:
    """The vector along n, r and k. `momenta` are of the other tau, the tau, and its products."""
    pair = momenta[0] + momenta[1]
    mass = np.sqrt(pair[3] ** 2 - pair[:3] @ pair[:3])
    moved = np.array([*momenta, (0, 0, 1, 1)], float)  # the last is the beam
    energy = (moved[:, 3] * pair[3] - moved[:, :3] @ pair[:3]) / mass
    moved[:, :3] -= np.outer((moved[:, 3] + energy) / (pair[3] + mass), pair[:3])
    moved[:, 3] = energy
    k = -charge * moved[1, :3] / np.linalg.norm(moved[1, :3])
    n = np.cross(moved[-1, :3], k) / np.linalg.norm(np.cross(moved[-1, :3], k))
    return np.array([n, np.cross(k, n), k]) @ polarimeter(name, moved[1:-1, :, None], charge)[:, 0]


def analysing_power(h: np.ndarray) -> tuple[float, float]:
    """The polarisation that h finds, with its error: one if h is right."""
    return h[2].sum() / (h[2] ** 2).sum(), 0.85 / np.sqrt((h[2] ** 2).sum())
