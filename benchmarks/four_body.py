"""The four-body fit beside HHKinFit2: its accuracy, and its speed from file to file on one core.

The samples are those of scripts/generate_hh.py. The peer is a program that fits the files it is
given with a jet resolution of 14 %, and prints a line for each event: the file, the entry, the
microseconds of the fit, the mass, the chi-squared and the code. Without one, `--kinfit` stands in
for its results, and nothing is timed.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from harness import make_input, rounded

from devtools import toys
from devtools.events import program, read, results
from devtools.samples import table
from devtools.toys import Columns

NAMED = ("--jets", "bjet1,bjet2", "--jet-resolution", "0.14")
FITS = {"four_body": "posterior", "kinfit": "HHKinFit2"}
KEPT = 0.9  # of the signal, by the cut on chi-squared
LAST_COPY = 1 << 13  # of NanoAOD's GenPart_statusFlags


def run(command: Sequence[object]) -> tuple[str, float]:
    """What it prints, and the CPU seconds of its whole process."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def command_for(source: Path, place: Path, *flags: str) -> list[object]:
    output = ["-o", place / "out.root", "--force"]
    return [program("svfit-run"), source, *output, "--method", "fast", "--threads", 1, *flags]


def fitted(source: Path, place: Path, peer: Path | None) -> tuple[Columns, float]:
    """Both fits' results with the truth, and the peer's CPU seconds without its start."""
    run(command_for(source, place, *NAMED, "--kinfit"))
    events = read(source)
    out = events | results(place / "out.root")
    if not peer:
        return out, 0.0
    if "cpp_kinfit_mass" not in events:  # a driver may print stored results too
        blank = {f"cpp_kinfit_{x}": 0 * events["met"] for x in ("mass", "chi2", "code")}
        source = make_input(place / "peer.root", len(events["met"]), events | blank)
    printed, seconds = run([peer, source])
    mass, chi2 = np.loadtxt(printed.splitlines(), usecols=(3, 4), unpack=True)
    start = run([peer, make_input(place / "one.root", 1, read(source))])[1]
    return out | {"kinfit_mass": mass, "kinfit_chi2": chi2}, seconds - start


def with_true_objects(source: Path, name: str, place: Path) -> Columns:
    """Of simulated HH in NanoAOD: the events whose chosen legs are true hadronic taus, and whose
    chosen jets hold b hadrons."""
    run(command_for(source, place, "--jets", "Jet", "--kinfit"))
    out, tree = results(place / "out.root", name), uproot.open(source)[name]
    true = out["channel"] == 15 * 15
    for branch, index in (("Tau_genPartFlav", "index"), ("Jet_hadronFlavour", "jet_index")):
        flavours = tree[branch].array()
        for n in (1, 2):
            chosen = flavours[ak.local_index(flavours) == out[f"{index}_{n}"]]
            true &= ak.to_numpy(ak.any(chosen == 5, axis=1))
    parts = tree.arrays(filter_name="GenPart_*")
    parts = ak.zip({field.removeprefix("GenPart_"): parts[field] for field in parts.fields})
    bosons = parts[(parts.pdgId == 25) & (parts.statusFlags & LAST_COPY > 0)]
    both = (
        toys.cartesian(*(np.asarray(bosons[x][:, i], float) for x in ("pt", "eta", "phi")), 125.0)
        for i in (0, 1)
    )
    return toys.select(out | {"gen_mass": toys.mass_of(sum(both))}, true)


def row(label: str, out: Columns, fit: str, top: Columns | None) -> list[str]:
    true, chi2 = out["gen_mass"], out[f"{fit}_chi2"]
    low, median, high = np.nanquantile(out[f"{fit}_mass"] / true, [0.16, 0.5, 0.84])
    cells = [label, FITS[fit], f"{median:.3f}", f"{50 * (high - low) / median:.2f}", "", ""]
    if top:
        cut = np.quantile(np.nan_to_num(chi2, nan=1e30), KEPT)
        cells[4] = f"{100 * np.mean(top[f'{fit}_chi2'] < cut):.1f}"
    if fit == "four_body":
        inside = (out["four_body_mass_q16"] < true) & (true < out["four_body_mass_q84"])
        cells[5] = f"{100 * inside.mean():.0f}"
    return cells


def draw(signals: dict[str, Columns], top: Columns, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(signals) + 1, figsize=(10, 3.4), layout="constrained")
    kept, right = np.linspace(0.5, 0.97, 48), axes[-1]
    for i, (name, out) in enumerate(signals.items()):
        for fit, style in zip(FITS, ("-", "--"), strict=True):
            look = {"color": f"C{i}", "linestyle": style, "label": f"{name}, {FITS[fit]}"}
            response = out[f"{fit}_mass"] / out["gen_mass"]
            axes[i].hist(
                response, np.linspace(0.84, 1.2, 25), histtype="step", linewidth=1.5, **look
            )
            cuts = np.quantile(np.nan_to_num(out[f"{fit}_chi2"], nan=1e30), kept)
            right.plot(100 * kept, [100 * np.mean(top[f"{fit}_chi2"] < x) for x in cuts], **look)
        axes[i].set(xlabel=f"{name}: fitted over true mass", ylabel="events")
    right.set(xlabel="signal kept by a cut on χ² / %", ylabel="top pairs kept / %", ylim=(0, 40))
    right.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main(given: argparse.Namespace, place: Path) -> None:
    runs = {path.stem: fitted(path, place, given.peer) for path in (*given.signals, given.top)}
    signals, top = {x.stem: runs[x.stem][0] for x in given.signals}, runs[given.top.stem][0]
    rows = [row(name, out, fit, top) for name, out in signals.items() for fit in FITS]
    if given.nanoaod:
        out = with_true_objects(given.nanoaod, given.tree, place)
        rows += [row(f"NanoAOD, {len(out['gen_mass'])} events", out, fit, None) for fit in FITS]
    table(["sample", "fit", "median", "width / %", "top / %", "covered / %"], rows)
    if given.picture:
        draw(signals, top, given.picture)
    if given.peer:
        events = toys.joined([read(path) for path in (*given.signals, given.top)])
        theirs = sum(seconds for _, seconds in runs.values()) / len(events["met"])
        source = make_input(place / "large.root", given.events, events)
        ours = run(command_for(source, place, *NAMED))[1] / given.events
        print(
            f"\nCPU time an event: {1e6 * ours:.1f} µs from file to file with fast; HHKinFit2 "
            f"takes {1e6 * theirs:.0f} µs, which is {rounded(theirs / ours)} times as long"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("signals", nargs="+", type=Path)
    parser.add_argument("--top", type=Path, required=True)
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--events", type=int, default=2_000_000, help="of the timed file")
    parser.add_argument("--nanoaod", type=Path, help="simulated HH, to be fitted with --jets Jet")
    parser.add_argument("--tree", default="Events", help="of that file")
    parser.add_argument("--picture", type=Path)
    with tempfile.TemporaryDirectory() as directory:
        main(parser.parse_args(), Path(directory))
