"""What wrong decay modes do to the polarimeter vectors, with and without `decay_mode_purity`.

The file is from generate_spin.py, or has the roles as names with `gen_decayMode_N` and `gen_h_n_N`.
A figure is the slope of the true vector against the fitted one across the taus' flight, which is
what the CP angle rests on. It is one if the fitted vector is honest.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import tomli_w
import uproot

from devtools.events import program, read, results
from devtools.samples import table
from devtools.toys import Columns

MODES = (0, 1, 2, 10)
NANO = {"decayMode": "decayMode", "gen_decayMode": "genDecayMode"}
NANO |= {f"gen_h_{axis}": f"genH{axis}" for axis in "nr"}


def fitted(path: Path, tree: str, purity: dict[str, dict[str, int]]) -> Columns:
    """The vectors of all hadronic legs, beside their truth."""
    with tempfile.TemporaryDirectory() as place:
        Path(place, "purity.toml").write_text(tomli_w.dumps({"decay_mode_purity": purity}))
        flags = "--vertices", "--spin", "--mass-constraint", "125,1.5", "-o", "out.root"
        command = [program("svfit-run"), path.absolute(), *flags, "--config", "purity.toml"]
        subprocess.run(command, check=True, capture_output=True, cwd=place)
        out = results(f"{place}/out.root", tree)
    legs = []
    for n in (1, 2):
        kept = out["valid"]
        if "index_1" in out:
            kept = kept & ((out["channel"] == 15 * 15) | ((out["channel"] == 13 * 15) & (n == 2)))
            taus, at = uproot.open(path)[tree], (np.flatnonzero(kept), out[f"index_{n}"][kept])
            leg = {key: ak.to_numpy(taus[f"Tau_{name}"].array()[at]) for key, name in NANO.items()}
        else:
            stored = read(path, tree, [f"{key}_{n}" for key in NANO])
            leg = {key: stored[f"{key}_{n}"][kept] for key in NANO}
        legs.append(leg | {axis: out[f"tau{n}_h_{axis}"][kept] for axis in "nr"})
    return {key: np.concatenate([leg[key] for leg in legs]) for key in legs[0]}


def slope(legs: Columns, chosen: np.ndarray) -> str:
    found, true = (np.array([legs[f"{p}{axis}"][chosen] for axis in "nr"]) for p in ("", "gen_h_"))
    if not (norm := (found**2).sum()):
        return "–"
    error = np.linalg.norm((found * (true - found)).sum(axis=0)) / norm
    return f"{(found * true).sum() / norm:.2f} ± {error:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--tree", default="Events")
    given = parser.parse_args()
    pure = fitted(given.file, given.tree, {})
    seen, true = pure["decayMode"], pure["gen_decayMode"]
    purity = {
        str(mode): {str(int(t)): int(np.sum((seen == mode) & (true == t))) for t in np.unique(true)}
        for mode in MODES
        if np.any(seen == mode)
    }
    mixed = fitted(given.file, given.tree, purity)
    rows = [
        ["share that is right", *(f"{np.mean(true[seen == m] == m):.2f}" for m in MODES)],
        ["taken as pure", *(slope(pure, seen == m) for m in MODES)],
        [
            "of those, with one π⁰ more",
            *(slope(pure, (seen == m) & (true == m + 1)) for m in MODES),
        ],
        ["with purities", *(slope(mixed, mixed["decayMode"] == m) for m in MODES)],
    ]
    table(["reconstructed mode", *map(str, MODES)], rows)
