"""One program, built against the drop-in and against the authors' code: its speed and its results.

A peer is a directory that holds TauAnalysis/ClassicSVfit and its libClassicSVfit.so: `master` for
ClassicSVfit, and `fastMTT_19_02_2019` for FastMTT. Times are CPU times, for one call at a time.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import rounded

from devtools import drop_in
from devtools.events import REFERENCE, program, read
from devtools.samples import table
from devtools.toys import select

# The compiler's flags, and the number of events for us and for the peer.
CASES = {
    "`FastMTT::run`": (["-DFAST"], 22_400, 1120),
    "`ClassicSVfit::integrate`": ([], 11_200, 28),
}


def row(name: str, peer: Path | None, export: Path, scale: float, repeats: int) -> list[str]:
    (flags, *sizes), place = CASES[name], export.parent
    reference = drop_in.as_given(read(REFERENCE))
    total = len(reference["kappa"])
    reference = drop_in.swapped(reference, np.arange(total) % 3 == 0)
    builds = [("ours", drop_in.our_flags(export))]
    if peer:
        builds.append(("peer", [f"-I{peer}", str(peer / "libClassicSVfit.so"), "-w"]))
    paths = [drop_in.build("drop_in_fit.cpp", place / n, "-O2", *flags, *own) for n, own in builds]
    # A step that shares no factor with the total mixes the channels, and so changes kappa.
    samples = [select(reference, np.arange(max(int(n * scale), 3)) * 401 % total) for n in sizes]
    runs = [list(map(drop_in.run, paths, samples)) for _ in range(repeats)]
    seconds = np.min([[time for _, time in run] for run in runs], axis=0)
    if not peer:
        return [name, rounded(1e6 * seconds[0]), "–", "–"]
    (ours, _), (theirs, _) = runs[0]
    off = [abs(ours[key][: len(x)] / x - 1) for key, x in theirs.items() if "-DFAST" in flags]
    same = f"{100 * np.mean(np.max(off, axis=0) < 1e-3):.1f}" if off else "–"
    return [name, rounded(1e6 * seconds[0]), rounded(seconds[1] / seconds[0]), same]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classic-peer", metavar="DIR", type=lambda x: Path(x).absolute())
    parser.add_argument("--fastmtt-peer", metavar="DIR", type=lambda x: Path(x).absolute())
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of events")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        export = Path(directory) / "svfit"
        command = [program("svfit-export"), export, "--drop-in"]
        subprocess.run(command, check=True, capture_output=True)
        peers = arguments.fastmtt_peer, arguments.classic_peer
        rows = [
            row(name, peer, export, arguments.scale, arguments.repeats)
            for name, peer in zip(CASES, peers, strict=True)
        ]
    table(["call", "µs", "× its peer", "mass, pT and both taus within 0.1 % / %"], rows)
