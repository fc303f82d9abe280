"""Fit the built-in hypotheses H and Z to generator-level PYTHIA. Needs the `samples` extra.

It prints the parameters that stand in `svfit_numba/declared/processes.py`. No detector, selection
or tau decay enters, and none of the samples on which the hypotheses are tested.
"""

from __future__ import annotations

import argparse

import numpy as np
from generate_samples import PROCESSES, start
from scipy.optimize import minimize

from svfit_numba.declared.processes import PROCESSES as BUILT_IN
from svfit_numba.physics import process as model


def bosons(name: str, events: int) -> tuple[np.ndarray, np.ndarray]:
    """Masses and transverse momenta, which final-state showers leave alone."""
    generator = PROCESSES[name]
    pythia, rows = start(generator, 7, "PartonLevel:FSR = off", "HadronLevel:all = off"), []
    while len(rows) < events:
        if pythia.next():
            boson = pythia.event[pythia.event[5].iBotCopyId()]
            rows.append((boson.m(), boson.pT()))
    return tuple(np.array(rows).T)


def fit_spectrum(pt: np.ndarray) -> dict[str, float]:
    def cost(x: np.ndarray) -> float:
        return -np.mean(np.log((x[1] - 1) / x[0] ** 2) - x[1] * np.log1p((pt / x[0]) ** 2))

    best = minimize(cost, [20, 1.6], method="Nelder-Mead", bounds=[(1, 500), (1.01, 9)]).x
    return {"pt_scale": best[0], "pt_power": best[1]}


def fit_line_shape(masses: np.ndarray) -> dict[str, float]:
    names, logs = ("tilt", "tail", "tail_power"), np.log(masses[masses > 50.2])

    def cost(x: np.ndarray) -> float:
        process = model.normalised_process(**BUILT_IN["Z"] | dict(zip(names, x, strict=True)))
        return process.log_area - np.mean(np.log(model.line_shape(process, logs)))

    best = minimize(cost, [1, 0.03, 3], method="Nelder-Mead", bounds=[(0, 9), (0, 1), (1, 9)]).x
    return dict(zip(names, best, strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=40_000, help="of each process")
    events = parser.parse_args().events
    for label, name in (("H", "ggH"), ("Z", "Z")):
        masses, pt = bosons(name, events)
        found = fit_spectrum(pt) | (fit_line_shape(masses) if label == "Z" else {})
        print(label, {key: float(f"{value:.3g}") for key, value in found.items()})
