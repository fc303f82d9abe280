"""How well the mass, FastMTT's mass and the likelihood ratio tell Higgs from Z bosons.

Each pair of files is a signal and a background, with the CMS sync names. With a `gen_mass`, the
widths against it are printed too.
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from devtools.events import fit, read
from devtools.samples import CHANNELS, table
from devtools.toys import Columns, select
from svfit_numba.cli.metrics import USUAL_EFFICIENCY, background_passing, resolution

PT_BINS = (0, 40, 80, np.inf)


def fitted(events: Columns, **settings: Any) -> Columns:
    result = fit(events, method="fast,fastmtt", hypothesis="H,Z", **settings)
    result["auto_mass"] = fit(events, method="fast", kappa="auto", **settings)["mass"]
    return result | {"ratio": result["logl_H"] - result["logl_Z"]}


def row(label: str, signal: Columns, background: Columns) -> list[str]:
    passing = [
        background_passing(signal[name], background[name], USUAL_EFFICIENCY)
        for name in ("fastmtt_mass", "mass", "ratio")
    ]
    return [label, *(f"{x:.1%}" for x in passing), f"{1 - passing[2] / passing[1]:.0%}"]


def rows(label: str, signal: Columns, background: Columns) -> list[list[str]]:
    found = [row(label, signal, background)]
    for low, high in itertools.pairwise(PT_BINS):
        parts = (select(x, (x["pt"] >= low) & (x["pt"] < high)) for x in (signal, background))
        found.append(row(f"  fitted pT from {low}" + f" to {high}" * (high < np.inf), *parts))
    return found


def open_data(path: Path) -> Columns:
    """Opposite charges, and legs that match generated taus."""
    stored = uproot.open(path)["Events"].arrays(library="np")
    stored = select(stored, (stored["q_1"] * stored["q_2"] < 0) & (stored["gen_match"] > 0))
    return stored | {
        "met": stored["pt_met"],
        "metphi": stored["phi_met"],
        "decayMode_2": stored["dm_2"],
    }


def widths(label: str, result: Columns, truth: np.ndarray) -> list[str]:
    cells = [resolution(result[name] / truth) for name in ("mass", "auto_mass", "fastmtt_mass")]
    return [
        label,
        *(
            text
            for c in cells
            for text in (f"{c.median:.3f}", f"{50 * (c.sigma_low + c.sigma_high):.1f}")
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", nargs=2, type=Path, action="append", default=[], metavar="FILE")
    parser.add_argument("--others", nargs="*", type=Path, default=[], help="for the widths alone")
    parser.add_argument("--public", type=Path, help="the directory of the CMS 2012 open data")
    arguments = parser.parse_args()
    cuts, against_truth = [], []
    for path in [*(path for pair in arguments.pair for path in pair), *arguments.others]:
        events = read(path)
        against_truth.append(
            widths(f"{path.parent.name}/{path.stem}", fitted(events), events["gen_mass"])
        )
    for pair in arguments.pair:
        samples = [read(path) for path in pair]
        for channel in ("mt", "tt"):
            parts = (
                select(x, abs(x["pdgId_1"] * x["pdgId_2"]) == CHANNELS[channel]) for x in samples
            )
            cuts += rows(f"{pair[0].parent.name}, {channel}", *map(fitted, parts))
    if arguments.public:
        paths = (
            arguments.public / f"od2012_{name}Skim.root"
            for name in ("GluGluToHToTauTau", "DYJetsToLL")
        )
        parts = (fitted(open_data(path), channel="mt", met_resolution=16) for path in paths)
        cuts += rows("CMS 2012 open data, mt", *parts)
    table(
        [
            "Z passing at 68 % of H",
            "FastMTT",
            "`mass`",
            "`logl_H - logl_Z`",
            "fewer than with `mass`",
        ],
        cuts,
    )
    header = [
        cell
        for name in ("`fast`: median", "`--kappa auto`", "FastMTT")
        for cell in (name, "width / %")
    ]
    table(["sample", *header], against_truth)
