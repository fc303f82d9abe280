"""The hypotheses that are built in. `physics/process.py` says what each parameter means."""

from __future__ import annotations

# Of a narrow resonance, as in section 2.1. Its tails also forgive a mismeasured leg.
RELATIVE_WIDTH = 0.01
# What a hypothesis has unless it says otherwise. The spectrum is flat up to some hundred GeV.
PLAIN = {
    "tilt": 0.0,
    "tail": 0.0,
    "tail_power": 3.0,
    "pt_scale": 1000.0,
    "pt_power": 2.0,
    "angle": 0.0,
    "helicity": 0.0,
    "polarisation": 0.0,
}
# Spectra and the line shape of Z/gamma* are from scripts/fit_processes.py, for 13 TeV.
PROCESSES = {
    "H": PLAIN
    | {"mass": 125.0, "width": 125.0 * RELATIVE_WIDTH, "helicity": -1.0}
    | {"pt_scale": 27.4, "pt_power": 1.79},
    "Z": PLAIN
    | {"mass": 91.1876, "width": 2.4952, "angle": 1.0, "helicity": 1.0, "polarisation": -0.15}
    | {"pt_scale": 9.49, "pt_power": 1.72, "tilt": 0.954, "tail": 0.0264, "tail_power": 3.04},
}
