"""How often the pair rule finds the true pair in simulated NanoAOD, and the mass that it then
gives."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

from devtools.events import program, results
from devtools.samples import table
from svfit_numba.cli.metrics import resolution

# By |pdgId|: the collection, the genPartFlav of a tau's product, and the pair rule's cuts.
KINDS = {11: ("Electron", 15, 15, 2.5), 13: ("Muon", 15, 10, 2.4), 15: ("Tau", 5, 20, 2.5)}
CHANNELS = {a * b: (a, b) for a in KINDS for b in KINDS if a <= b}
RUNS = ([], ["--pair-ranking", "kinematics"], ["--identified"], ["--kappa", "auto"])


def true_legs(tree: uproot.TTree) -> dict[int, list[list[bool]]]:
    found = {}
    for pdg_id, (name, flavour, least_pt, most_eta) in KINDS.items():
        kind, pt, eta = (tree[f"{name}_{field}"].array() for field in ("genPartFlav", "pt", "eta"))
        found[pdg_id] = ak.to_list((kind == flavour) & (pt >= least_pt) & (abs(eta) < most_eta))
    return found


def row(path: Path, name: str, flags: list[str], mass: float) -> list[str]:
    with tempfile.TemporaryDirectory() as place:
        command = [
            program("svfit-run"),
            path,
            "-o",
            f"{place}/out.root",
            "--method",
            "fast",
            *flags,
        ]
        subprocess.run(command, check=True, capture_output=True)
        out = results(f"{place}/out.root", name)
    true = true_legs(uproot.open(path)[name])
    has_one = np.sum([[sum(event) for event in legs] for legs in true.values()], axis=0) >= 2
    right = np.zeros(len(has_one), bool)
    for i in np.flatnonzero(out["channel"]):
        legs = enumerate(CHANNELS[out["channel"][i]], 1)
        right[i] = all(true[pdg_id][i][out[f"index_{n}"][i]] for n, pdg_id in legs)
    median, low, high = resolution(out["mass"][right] / mass)
    label = f"`{' '.join(flags)}`" if flags else "no flag"
    counts = f"{right.sum()} of {has_one.sum()}", str(np.sum(~right & (out["channel"] > 0)))
    return [label, *counts, f"{median:.3f}", f"{50 * (low + high):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--tree", default="Events")
    parser.add_argument("--mass", type=float, default=125.0, help="of the boson")
    given = parser.parse_args()
    header = ["", "true pairs found", "other pairs", "fitted over true mass", "width / %"]
    table(header, [row(given.file, given.tree, flags, given.mass) for flags in RUNS])
