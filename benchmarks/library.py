"""The exported library on one core, beside the same kernels in Python and the C++ peers.

The peers are as for speed.py. Python is timed from columns in memory to columns in memory, and
compiles for this CPU; so the library is exported for that too.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import measure, rounded
from speed import peer

from devtools.events import REFERENCE, program, read
from devtools.exported import ROLES, Program
from devtools.samples import table
from devtools.toys import Columns, select
from svfit_numba.engine.fitter import Fitter
from svfit_numba.inputs.settled import Inputs
from svfit_numba.settings.fit import parse_settings

SIZES = {"fast": (20_000, 200_000), "classic": (5000, 10_000)}  # for single calls, and for arrays


def in_python(fitter: Fitter, events: Columns) -> float:
    started = time.perf_counter()
    fitter.fit(Inputs(events, {}))
    return (time.perf_counter() - started) / len(events["met"])


def row(method: str, command: str | None, place: Path, scale: float, repeats: int) -> list[str]:
    reference, programs = read(REFERENCE, names=ROLES), []
    for cpu in ("avx2", "native"):
        library = place / cpu / "svfit"
        library.parent.mkdir(parents=True)
        export = [program("svfit-export"), library, "--method", method, "--cpu", cpu]
        subprocess.run(export, check=True, capture_output=True)
        programs.append(Program(library, library.parent))
    few, many = (select(reference, np.arange(int(n * scale)) % 1120) for n in SIZES[method])
    fitter = Fitter(parse_settings({"method": method, "threads": 1}))
    in_python(fitter, reference)
    size = max(int((2240 if method == "fast" else 28) * scale), 3)
    case, times = command and peer(method, command, size, place / "peer"), []
    for _ in range(repeats):
        runs = [programs[0].run(few, 1, 1), *(p.run(many, 10**7, 1) for p in programs)]
        times.append([*(float(done.stdout) for _, done in runs), in_python(fitter, many)])
        if case:
            case.best = list(map(min, case.best, (measure(c).seconds for c in case.commands)))
    best = np.min(times, axis=0)
    ratio = rounded(case.seconds / best[0]) if case else "–"
    return [f"`{method}`", rounded(1e6 * best[0]), ratio, *(rounded(1e6 * x) for x in best[1:])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classic-peer", metavar="COMMAND")
    parser.add_argument("--fastmtt-peer", metavar="COMMAND")
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of events")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        rows = [
            row(method, command, Path(name) / method, arguments.scale, arguments.repeats)
            for method, command in (
                ("fast", arguments.fastmtt_peer),
                ("classic", arguments.classic_peer),
            )
        ]
    header = ["µs per pair", "one per call", "× its peer", "arrays", "arrays, `--cpu native`"]
    table([*header, "Python, for the same CPU"], rows)
