"""Converged values for a flat ntuple, from the independent integrator of oracle.py.

    python tests/make_reference.py tests/data/reference.root converged.root

The input has the CMS sync names in a tree `events`. The output has a row for each event in three
trees: `classic` for the default settings, `study` for that transfer function, and `mem` for
SVfitMEM. Each value pools two independent halves. The branches that end in `_noise` hold half
their relative difference, which is distributed like the error of the pooled value.
"""

import argparse
from pathlib import Path

import numpy as np
import oracle

from devtools import toys
from devtools.events import read, write

POINTS = 2**19  # of each half, for the flattest peaks
FEWEST = 16  # times fewer serve for a sharp peak, and for SVfitMEM, whose own noise is larger
FLAT = 0.09  # the range of log m within 2 % of the highest density, from which a peak gets all


def points_for(posterior, most):
    """A flat top makes a noisy peak. Runs with seeds of their own say how flat it is."""
    densities = (oracle.smoothed(posterior.histograms(2**14, seed)[0][0])[0] for seed in (3, 4))
    top = max(np.ptp(np.flatnonzero(d > 0.98 * d.max())) for d in densities) * oracle.BIN
    return int(np.clip(most * 2 ** np.round(3 * np.log2(top / FLAT)), most // FEWEST, most))


def pooled(posterior, points, mem=False):
    counts, sizes = zip(*(posterior.histograms(points, s, mem) for s in (1, 2)), strict=True)
    one, two, both = (oracle.summary(each, mem) for each in (*counts, sum(counts)))
    noise = {
        f"{name}_noise": abs(one[name] - two[name]) / (2 * both[name])
        for name in both
        if name.startswith("mass")
    }
    return both | noise | {"ess": sum(sizes)}


def settled(event, points=POINTS, **options):
    posterior = oracle.Posterior(event, options)
    return pooled(posterior, points_for(posterior, points))


def values_of(event, points):
    classic = settled(event, points)
    hadronic = 15 in (abs(event["pdgId_1"]), abs(event["pdgId_2"]))
    return {
        "classic": classic,
        "study": settled(event, points, response=toys.STUDY) if hadronic else classic,
        "mem": pooled(oracle.Posterior(event, {}), points // FEWEST, mem=True),
    }


def trees_of(events, points=POINTS):
    rows = [values_of(toys.select(events, i), points) for i in range(len(events["met"]))]
    return {
        tree: {name: np.float32([row[tree][name] for row in rows]) for name in names}
        for tree, names in rows[0].items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--points", type=int, default=POINTS, help="at most; a power of two")
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists; choose another name")
    write(arguments.output, trees_of(read(arguments.input), arguments.points))
