"""Compare `fast` with a long `classic` run where collinear neutrinos are at their worst."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from devtools import toys
from devtools.events import fit, percent_off
from devtools.public import SYNC, read_sync
from devtools.samples import table
from devtools.toys import Columns, joined, select
from svfit_numba import Status

FLAGS = (Status.NOT_CONVERGED | Status.FULL_INTEGRAL).value


def compare(label: str, events: Columns, **settings: object) -> list[str]:
    result, long = fit(events, method="fast", **settings), fit(events, samples=2**17, **settings)
    plain = result["valid"] & (result["status"] & FLAGS == 0)
    off = [
        percent_off(result[field][plain], long[field][plain]) for field in ("mass", "mass_median")
    ]
    return [
        label,
        str(len(plain)),
        f"{1 - plain.mean():.0%}",
        *(f"{x:.2f}" for x in (*off[0][1:], off[1][2])),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=3000, help="toy trials for each channel")
    parser.add_argument("--sync", type=Path, help="the directory of the CMS sync files")
    arguments = parser.parse_args()
    rng = np.random.default_rng(11)
    toy = joined(
        [toys.awkward_corners(rng, arguments.events, channel) for channel in ("tt", "mt", "em")]
    )
    corners = {
        "toys, all": toy["met"] >= 0,
        "a leg below 15 GeV": np.minimum(toy["pt_1"], toy["pt_2"]) < 15,
        "ΔR from 0.1 to 0.3": toys.delta_r(toy) < 0.3,
        "MET resolution 3 to 5 GeV": toy["metcov00"] < 5**2,
        "MET resolution 40 to 60 GeV": toy["metcov00"] > 40**2,
    }
    rows = [compare(label, select(toy, keep)) for label, keep in corners.items()]
    close = select(toy, corners["ΔR from 0.1 to 0.3"])
    print(f"The close toys' median mass is {np.median(close['gen_mass']):.0f} GeV.\n")
    for mass in (91, 125):
        boosted = joined([toys.boosted(rng, arguments.events, c, mass) for c in ("tt", "mt", "em")])
        rows.append(compare(f"{mass} GeV, boosted to ΔR from 0.1 to 0.3", boosted))
    for name, (_, channel) in SYNC.items() if arguments.sync else ():
        rows.append(
            compare(f"CMS simulation, {channel}", read_sync(arguments.sync / name), channel=channel)
        )
    table(
        ["events", "number", "flagged", "mass: 68 % within / %", "mass: 95 %", "median: 95 %"], rows
    )
