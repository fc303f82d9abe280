"""Speed on one core, file to file and start-up included, with accuracy beside it.

A peer is a command that gets two more arguments, IN and OUT. Each line of IN holds pdgId, pt, eta,
phi, mass and decayMode of each leg, then MET x and y, covXX, covXY, covYY and kappa. The peer
writes one mass per line to OUT, or nan. Without a ClassicSVfit peer, the baseline is the paper's
chain in plain float64 NumPy from tests/paper.py.
"""

from __future__ import annotations

import argparse
import shlex
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import make_input, measure, svfit_run

from devtools.events import REFERENCE, ROOT, percent_off, read, results
from devtools.samples import table
from devtools.toys import select

BASELINE = shlex.join([sys.executable, str(ROOT / "tests" / "paper_peer.py")])
RUNS = (  # label, events, arguments
    ("classic", 200_000, []),
    ("classic, 32,768 samples", 30_000, ["--samples", 32768]),
    ("classic, transfer function", 100_000, ["--transfer-function", "study"]),
    ("classic, Metropolis", 15_000, ["--sampler", "metropolis"]),
    ("fast", 1_000_000, ["--method", "fast"]),
    ("mem", 15_000, ["--method", "mem"]),
    ("mem, transfer function", 10_000, ["--method", "mem", "--transfer-function", "study"]),
    ("standalone", 15_000, ["--method", "standalone"]),
    ("collinear", 1_000_000, ["--method", "collinear"]),
)


class Row(NamedTuple):
    label: str
    events: int
    seconds: float  # per event
    accuracy: tuple[float, ...] | None  # per cent: offset, 68 %, 95 %


def accuracy(masses: np.ndarray, exact: np.ndarray) -> tuple[float, ...]:
    size = min(len(masses), len(exact))
    found = np.isfinite(masses[:size])
    return percent_off(masses[:size][found], exact[:size][found])


def run_peer(label: str, command: str, events: dict[str, np.ndarray], directory: Path) -> Row:
    legs = [
        events[f"{name}_{n}"]
        for n in (1, 2)
        for name in ("pdgId", "pt", "eta", "phi", "m", "decayMode")
    ]
    met = events["met"] * np.exp(1j * events["metphi"].astype(float))
    rest = [events[name] for name in ("metcov00", "metcov01", "metcov11", "kappa")]
    np.savetxt(directory / "in.txt", np.array([*legs, met.real, met.imag, *rest]).T, "%.9g")
    cost = measure([*shlex.split(command), directory / "in.txt", directory / "out.txt"])
    return Row(
        label,
        len(met),
        cost.seconds / len(met),
        accuracy(np.loadtxt(directory / "out.txt", ndmin=1), events["exact_mass"]),
    )


def run_ours(
    label: str,
    size: int,
    arguments: list[object],
    reference: dict[str, np.ndarray],
    directory: Path,
    repeats: int,
) -> Row:
    source = make_input(directory / "in.root", size)
    measure(
        svfit_run(source, "--entries", "0:1120" if size > 1120 else ":", *arguments)
    )  # fills the cache
    cost = measure(svfit_run(source, *arguments), repeats=repeats)
    comparable = "transfer" not in label and label not in ("standalone", "collinear")
    exact = reference["exact_mem_mass" if label == "mem" else "exact_mass"]
    return Row(
        label,
        size,
        cost.seconds / size,
        accuracy(results(directory / "out.root")["mass"], exact) if comparable else None,
    )


def plot(rows: list[Row], path: str) -> None:
    from svfit_numba.cli import figures

    axes = figures.new_axes(
        "Time per event on one core [s]", "Distance from the converged mass [%]"
    )
    for row in rows:
        if row.accuracy and "samples" not in row.label:
            colour = "C0" if any(row.label == run[0] for run in RUNS) else "C2"
            axes.plot([row.seconds] * 2, row.accuracy[1:], color=colour, marker="o", markevery=[0])
            axes.plot(row.seconds, row.accuracy[2], color=colour, marker="_", markersize=14)
            axes.annotate(
                row.label,
                (row.seconds, row.accuracy[2]),
                (0, 7),
                textcoords="offset points",
                ha="center",
                size=13,
            )
    axes.plot([], [], "ko", label="68 % of events are closer")
    axes.plot([], [], "k_", markersize=14, label="95 % of events are closer")
    axes.set(xscale="log", yscale="log", xlim=(1e-6, 2), ylim=(0.1, 200))
    figures.save(axes, path, force=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--classic-peer", metavar="COMMAND")
    parser.add_argument("--fastmtt-peer", metavar="COMMAND")
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of events")
    parser.add_argument("--repeats", type=int, default=3, help="the best counts")
    parser.add_argument("--plot", metavar="FILE.png")
    arguments, reference = parser.parse_args(), read(REFERENCE)
    some = select(
        reference, np.linspace(0, 1119, int(np.clip(280 * arguments.scale, 2, 1120))).astype(int)
    )
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        peers = [
            run_peer("C++ ClassicSVfit", arguments.classic_peer, some, directory)
            if arguments.classic_peer
            else run_peer("the paper's chain in NumPy", BASELINE, some, directory)
        ]
        if arguments.fastmtt_peer:
            many = select(reference, np.arange(max(int(22_400 * arguments.scale), 2)) % 1120)
            peers.append(run_peer("C++ FastMTT", arguments.fastmtt_peer, many, directory))
        ours = [
            run_ours(
                label,
                max(int(size * arguments.scale), 2),
                flags,
                reference,
                directory,
                arguments.repeats,
            )
            for label, size, flags in RUNS
        ]
    header = [
        "",
        "events",
        "µs per event",
        *(f"× {peer.label}" for peer in peers),
        "offset / %",
        "68 % within / %",
        "95 % within / %",
    ]
    table(
        header,
        (
            [
                row.label,
                f"{row.events:,}",
                f"{1e6 * row.seconds:,.1f}",
                *(f"{float(f'{peer.seconds / row.seconds:.3g}'):,g}" for peer in peers),
                *([f"{x:.2f}" for x in row.accuracy] if row.accuracy else "–––"),
            ]
            for row in ours + peers
        ),
    )
    if arguments.plot:
        plot(ours + peers, arguments.plot)


if __name__ == "__main__":
    main()
