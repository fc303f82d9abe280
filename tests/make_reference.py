"""Add converged reference values to a flat ntuple, from the transcription of the paper alone.

    python tests/make_reference.py IN.root OUT.root

The input has the CMS sync names in a tree `events`. The branches are those of
tests/data/reference.root: exact_mass, its quantiles, exact_pt and exact_eta. The points are plain
quasi-random ones, so an event takes a few seconds, and exact_ess says how many of them counted.
"""

import argparse
from pathlib import Path

import numpy as np
import paper

from devtools import toys
from devtools.events import read, write


def converged(event, points):
    tau1, tau2, weights = paper.posterior(event, points)
    masses, (pt, eta, _) = toys.mass_of(tau1 + tau2), toys.polar(tau1 + tau2)
    low, median, high = paper.quantiles(masses, weights)
    return {
        "exact_mass": paper.peak(masses, weights),
        "exact_mass_q16": low,
        "exact_mass_median": median,
        "exact_mass_q84": high,
        "exact_pt": paper.quantiles(pt, weights)[1],
        "exact_eta": paper.quantiles(eta, weights)[1],
        "exact_ess": 1 / (weights**2).sum(),
    }


def with_reference(events, points):
    rows = [converged(toys.select(events, i), points) for i in range(len(events["met"]))]
    return events | {name: np.array([row[name] for row in rows]) for name in rows[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--points", type=int, default=2**22, help="a power of two")
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists; choose another name")
    write(arguments.output, {"events": with_reference(read(arguments.input), arguments.points)})
