"""The figures of docs/spin.md, from samples with NanoAOD v15's names and from PYTHIA's decays."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from devtools import polarised, toys
from devtools.decay_planes import decay_plane_angle, fit_whole_taus
from devtools.samples import table
from svfit_numba.cli import figures

MODES = {-1: "μ", 0: "π", 1: "ρ", 2: "a₁, one prong", 10: "a₁, three prongs"}


def fitted(path: Path, mass: float, vertices: bool = True) -> dict[str, Any]:
    return fit_whole_taus(uproot.open(path)["Events"].arrays(), mass, vertices)


def separation(samples: list[dict[str, Any]], observable: Any, chosen: Any) -> str:
    """The distance between the even and the odd mean, over the scatter; with its error.

    An event for which the observable says nothing counts with zero.
    """
    even, odd = (np.nan_to_num(observable(x))[chosen(x)] for x in samples)
    if min(len(even), len(odd)) < 2:
        return "–"
    value = (odd.mean() - even.mean()) / np.sqrt((even.var() + odd.var()) / 2)
    return f"{value:.2f} ± {np.sqrt(1 / len(even) + 1 / len(odd)):.2f}"


def ours(sample: dict[str, Any]) -> np.ndarray:
    return sample["phi_cp_weight"] * np.cos(sample["phi_cp"])


def planes(sample: dict[str, Any]) -> np.ndarray:
    return decay_plane_angle(sample["legs"]).real


def modes_of(sample: dict[str, Any]) -> np.ndarray:
    """The lower and the higher decay mode."""
    return np.sort([leg["decayMode"] for leg in sample["legs"]], axis=0)


def simple(sample: dict[str, Any]) -> np.ndarray:
    return np.isin(modes_of(sample), (0, 1)).all(axis=0)


def passing_the_cut(sample: dict[str, Any]) -> np.ndarray:
    return simple(sample) & (np.nan_to_num(planes(sample)) != 0)


def direction_error(sample: dict[str, Any]) -> str:
    if "gen_tau_eta_1" not in sample["events"].fields:
        return "–"
    angles = []
    for n in (1, 2):
        true = (
            np.asarray(sample["events"][f"gen_tau_{name}_{n}"], float) for name in ("eta", "phi")
        )
        a, b = (
            toys.cartesian(1, *true, 0),
            toys.cartesian(
                1, sample[f"tau{n}_eta"].astype(float), sample[f"tau{n}_phi"].astype(float), 0
            ),
        )
        angles.append(np.linalg.norm(a[:3] / a[3] - b[:3] / b[3], axis=0))
    return f"{1e3 * np.nanmedian(angles):.1f}"


def cp_tables(paths: list[Path], picture: str | None) -> None:
    samples, blind = (
        [fitted(path, 125, vertices) for path in paths[:2]] for vertices in (True, False)
    )

    rows = [
        [
            label,
            *(separation(each, observable, chosen) for chosen in (simple, passing_the_cut)),
            "–" if observable is planes else direction_error(each[0]),
        ]
        for label, each, observable in (
            ("decay planes", samples, planes),
            ("without `vertices`", blind, ours),
            ("with `vertices`", samples, ours),
        )
    ]
    header = ["", "separation, π and ρ legs", "only those that pass the planes' cut"]
    table([*header, "median error of a tau's direction, any mode / mrad"], rows)
    grid = {
        pair: separation(samples, ours, lambda x, pair=pair: (pair == modes_of(x).T).all(axis=1))
        for pair in itertools.combinations_with_replacement(MODES, 2)
    }
    table(
        ["", *list(MODES.values())[1:]],
        [[MODES[a], *(grid.get((a, b), "") for b in list(MODES)[1:])] for a in MODES],
    )
    if picture:
        axes = figures.new_axes(r"$\phi_{CP}$ [degrees]", "Weighted events, relative to the mean")
        for path, sample in zip(
            paths, [*samples, *(fitted(p, 125) for p in paths[2:])], strict=True
        ):
            counts, edges = np.histogram(
                np.degrees(sample["phi_cp"]), 12, (0, 360), weights=sample["phi_cp_weight"]
            )
            axes.stairs(counts / counts.mean(), edges, baseline=None, linewidth=2, label=path.stem)
        axes.set(xlim=(0, 360), ylim=(0.5, 1.6))
        figures.save(axes, picture, force=True)


def z_polarisation(paths: list[Path]) -> None:
    """The mean helicity observable, placed between those of purely left- and right-handed taus."""
    means, errors, accepted = [], [], []
    for sample in (fitted(path, 91.19) for path in paths):
        one, two = sample["tau1_h_k"], sample["tau2_h_k"]
        values = ((one + two) / (1 + one * two))[sample["valid"]]
        means.append(values.mean())
        errors.append(values.std() / np.sqrt(len(values)))
        accepted.append(len(values) / sample["events"]["generated"][-1])
    share = (means[0] - means[1]) / (means[2] - means[1])  # of right-handed ones among the selected
    right, left = share / accepted[2], (1 - share) / accepted[1]
    error = 2 * np.linalg.norm(np.array(errors) * [1, 1 - share, share]) / abs(means[2] - means[1])
    print(f"polarisation of the Z sample: {(right - left) / (right + left):.2f} ± {error:.2f}\n")


def analysing_powers(count: int) -> None:
    decays = {charge: polarised.polarised_decays(count, charge) for charge in (-1, 1)}
    rows = []
    for name in polarised.DECAYS:
        h = np.concatenate(
            [polarised.polarimeter(name, decays[q][name], q) for q in decays], axis=1
        )
        rows.append([name, "{:.2f} ± {:.2f}".format(*polarised.analysing_power(h))])
    table(["decay", "analysing power"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "higgs", type=Path, nargs="+", help="an even sample, an odd one, and any to draw too"
    )
    parser.add_argument("--z", type=Path, nargs=3, metavar=("Z", "LEFT", "RIGHT"))
    parser.add_argument("--plot", metavar="FILE.png")
    parser.add_argument("--decays", type=int, default=100_000, help="of each charge")
    arguments = parser.parse_args()
    cp_tables(arguments.higgs, arguments.plot)
    if arguments.z:
        z_polarisation(arguments.z)
    analysing_powers(arguments.decays)
