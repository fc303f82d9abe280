"""The median of the fitted over the true mass, by kappa and by MET resolution.

The file needs the CMS sync names and a `gen_mass`. Its MET is smeared further, and its covariance
is raised by as much.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from devtools.events import fit, read
from devtools.samples import table
from devtools.toys import Columns

KAPPAS, ADDED_RESOLUTIONS = (0, 2, 3, 4, 5, 6), (0, 17.3, 34.6)  # which make 10 GeV 20 and 36


def smeared(events: Columns, added: float) -> Columns:
    x, y = np.random.default_rng(0).normal(scale=added, size=(2, len(events["met"])))
    met = events["met"] * np.exp(1j * events["metphi"]) + x + 1j * y
    variances = {name: events[name] + added**2 for name in ("metcov00", "metcov11")}
    return events | variances | {"met": abs(met), "metphi": np.angle(met)}


def row(events: Columns) -> list[str]:
    responses = (fit(events, method="fast", kappa=k)["mass"] / events["gen_mass"] for k in KAPPAS)
    resolution = np.sqrt(np.median(events["metcov00"]))
    return [f"{resolution:.0f} GeV", *(f"{np.nanmedian(x):.2f}" for x in responses)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    stored = read(parser.parse_args().file)
    header = ["MET resolution per axis", *(f"κ = {kappa}" for kappa in KAPPAS)]
    table(header, [row(smeared(stored, added)) for added in ADDED_RESOLUTIONS])
